# nested_tree: a PGXS extension.  `make`, `make install` and `make installcheck`
# take PG_CONFIG=.  The targets in test/targets.mk set up all that they need, so
# this file must parse on a machine that has no pg_config yet.

TOP := $(patsubst %/,%,$(dir $(firstword $(MAKEFILE_LIST))))
in_tree = $(sort $(patsubst $(TOP)/%,%,$(wildcard $(addprefix $(TOP)/,$(1)))))

EXTENSION = nested_tree
MODULE_big = nested_tree
PGFILEDESC = "nested_tree - trees in SQL tables"
OBJS = $(patsubst %.c,%.o,$(call in_tree,src/*.c src/*/*.c src/*/*/*.c))
PG_CPPFLAGS = -I$(TOP)/src

# The install script is joined from sql/extension/.  So is the update from each release,
# with the help of sql/update/.
SQL_VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" $(TOP)/$(EXTENSION).control)
RELEASES = $(patsubst sql/update/from_%.sql,%,$(call in_tree,sql/update/from_*.sql))
INSTALL_SQL = $(EXTENSION)--$(SQL_VERSION).sql
UPDATE_SQL = $(RELEASES:%=$(EXTENSION)--%--$(SQL_VERSION).sql)
DATA_built = $(INSTALL_SQL) $(UPDATE_SQL)

REGRESS = $(basename $(notdir $(call in_tree,sql/*.sql)))
REGRESS_OPTS = --inputdir=$(TOP) --load-extension=nested_tree --encoding=UTF8
ISOLATION = $(basename $(notdir $(call in_tree,test/isolation/specs/*.spec)))
ISOLATION_OPTS = --inputdir=$(TOP)/test/isolation --load-extension=nested_tree

PG_CONFIG ?= pg_config
PGXS := $(wildcard $(shell $(PG_CONFIG) --pgxs 2>/dev/null))

ifneq ($(PGXS),)
include $(PGXS)

$(OBJS) $(OBJS:.o=.bc): $(call in_tree,src/*.h src/*/*.h src/*/*/*.h) | object-folders

# For a build outside the source tree.
.PHONY: object-folders
object-folders:
	@mkdir -p $(sort $(dir $(OBJS)))
else
all install installcheck:
	@echo "$(PG_CONFIG) or PostgreSQL's server headers are missing." >&2
	@echo "Set PG_CONFIG=, or run 'make test', which installs them." >&2
	@exit 1
endif

SQL_PARTS = $(sort $(wildcard $(TOP)/sql/extension/*.sql))

# The folder's time changes when a part is removed.
$(INSTALL_SQL): $(SQL_PARTS) $(TOP)/sql/extension
	cat $(SQL_PARTS) > $@

$(UPDATE_SQL): $(EXTENSION)--%--$(SQL_VERSION).sql: $(TOP)/sql/update/from_%.sql \
		$(INSTALL_SQL) $(addprefix $(TOP)/sql/update/,begin.sql replace.awk end.sql)
	{ cat $(TOP)/sql/update/begin.sql $< && \
		awk -v release=$* -f $(TOP)/sql/update/replace.awk $(SQL_PARTS) && \
		cat $(TOP)/sql/update/end.sql; } > $@

include $(sort $(wildcard $(TOP)/test/*.mk $(TOP)/test/*/*.mk $(TOP)/packaging/*.mk))
