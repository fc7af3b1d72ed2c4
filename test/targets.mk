# Targets that install what they need, and run on a throwaway cluster.
# ONLY="SUITE SUITE/TEST ..." picks what they run.

.PHONY: test test-sanitize test-operations lint

export PG_CONFIG

RUN_SUITES = $(TOP)/test/with-cluster $(TOP)/test/run

test:
	@$(RUN_SUITES) $(ONLY)

# The core suite is always sanitized, so `make test` has covered it.
test-sanitize:
	@NT_SANITIZE=1 $(RUN_SUITES) $(or $(ONLY),regress isolation live tap)

test-operations:
	@$(RUN_SUITES) $(or $(ONLY),operations)

# Here ONLY= names files or folders.
lint:
	@$(TOP)/test/lint $(ONLY)
