# Managed tables of millions of rows; ONLY=scale/NAME picks a test.

.PHONY: test-scale

test-scale:
	@$(RUN_SUITES) $(or $(ONLY),scale)
