# Real drivers and ORMs.  They are large to install, so `make test` leaves them out.

.PHONY: test-clients

test-clients:
	@$(TOP)/test/with-cluster $(TOP)/test/run $(or $(ONLY),clients)
