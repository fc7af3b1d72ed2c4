# Real drivers and ORMs.  They are large to install, so `make test` leaves them out.

.PHONY: test-clients

test-clients:
	@$(RUN_SUITES) $(or $(ONLY),clients)
