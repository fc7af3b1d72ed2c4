# Packages, which are written to build/, and the pins on what is released.

.PHONY: dist deb check-release pin-release

DIST_VERSION = $(shell sed -n 's/^  "version": "\(.*\)",$$/\1/p' $(TOP)/META.json)
DIST_NAME = nested_tree-$(DIST_VERSION)
RELEASED = packaging/released.sha256

# The PGXN archive of the last commit.
dist: check-release
	@git -C $(TOP) diff --quiet HEAD || echo "Uncommitted changes are left out." >&2
	@mkdir -p build
	git -C $(TOP) archive --prefix=$(DIST_NAME)/ -o "$(CURDIR)/build/$(DIST_NAME).zip" HEAD

deb: check-release
	@$(TOP)/packaging/build-deb $(DIST_VERSION) build

# Databases made from a released script exist, so an edit would give one version
# two meanings.  A script that is not listed has not been released.
check-release: $(DATA_built)
	@sha256sum $^ | while read -r sum script; do \
		grep -qxF "$$sum  $$script" $(TOP)/$(RELEASED) || \
			! grep -qF "  $$script" $(TOP)/$(RELEASED) || { \
			echo "A released script has changed: $$script. Undo that, or start a new" \
				"version (docs/development.md)." >&2; exit 1; }; \
	done

pin-release: check-release
	sha256sum $(DATA_built) | sort -u -k 2 -o $(TOP)/$(RELEASED) - $(TOP)/$(RELEASED)
