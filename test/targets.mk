# Targets that install what they need, and run on a throwaway cluster.

.PHONY: test

export PG_CONFIG

test:
	@$(TOP)/test/with-cluster $(TOP)/test/run $(ONLY)
