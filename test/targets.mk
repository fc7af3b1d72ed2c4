# Targets that install what they need, and run on a throwaway cluster.
# ONLY="SUITE SUITE/TEST ..." picks what they run.

.PHONY: test test-sanitize test-operations test-packages test-upgrade
.PHONY: test-installcheck pin-interface reference lint demo

export PG_CONFIG

RUN_SUITES = $(TOP)/test/run

test:
	@$(RUN_SUITES) $(ONLY)

# The core suite is always sanitized, so `make test` has covered it.
test-sanitize:
	@NT_SANITIZE=1 NT_ASSERT=1 $(RUN_SUITES) \
		$(or $(ONLY),tap tables tools indexes types examples interface regress isolation)

test-operations:
	@$(RUN_SUITES) $(or $(ONLY),operations)

test-packages:
	@$(RUN_SUITES) packages

# Needs the git history, from which it builds the released version.
test-upgrade:
	@$(RUN_SUITES) upgrade

# PGXS's own target, as a packager runs it.
test-installcheck:
	@$(RUN_SUITES) installcheck

reference:
	@$(TOP)/test/with-cluster $(TOP)/test/python \
		$(TOP)/docs/list_reference.py $(TOP)/docs/reference.md

# As pg_regress runs psql.  Review the difference before committing it.
pin-interface:
	@$(TOP)/test/with-cluster sh -ec 'psql -Xqc "CREATE EXTENSION nested_tree"; \
		psql -Xaq -v ON_ERROR_STOP=1 <$(TOP)/sql/interface.sql >"$$NT_TMP/out"; \
		cp "$$NT_TMP/out" $(TOP)/expected/interface.out'

# The name reaches the script as it is, whatever make or a shell would see in it.
unexport DIR
demo: export NT_DEMO_DIR := $(or $(value DIR),/usr/share)
demo:
	@$(TOP)/test/with-cluster $(TOP)/demo/run "$$NT_DEMO_DIR"

# Here ONLY= names files or folders.
lint:
	@$(TOP)/test/lint $(ONLY)
