# Packages, which are written to build/, and the pins on what is released.

.PHONY: dist deb check-release pin-release

DIST_VERSION = $(shell sed -n 's/^  "version": "\(.*\)",$$/\1/p' $(TOP)/META.json)
DIST_NAME = nested_tree-$(DIST_VERSION)
RELEASED = packaging/released.sha256
TODAY_KEPT = $(TOP)/sql/versions/$(DATA_built)

# The PGXN archive of the last commit.
dist: check-release
	@git -C $(TOP) diff --quiet HEAD || echo "Uncommitted changes are left out." >&2
	@mkdir -p build
	git -C $(TOP) archive --prefix=$(DIST_NAME)/ -o "$(CURDIR)/build/$(DIST_NAME).zip" HEAD

deb: check-release
	@$(TOP)/packaging/build-deb $(DIST_VERSION) build

# Databases made from a released script exist, so an edit would give one version
# two meanings.
check-release: $(DATA_built)
	@(cd $(TOP) && sha256sum --quiet --strict -c $(RELEASED)) && \
		{ test ! -e $(TODAY_KEPT) || cmp $(TODAY_KEPT) $<; } || { \
		echo "A released script has changed. Undo that, or start a new version" \
			"(docs/development.md)." >&2; exit 1; }

pin-release: check-release
	cp $(DATA_built) $(TODAY_KEPT)
	cd $(TOP) && sha256sum sql/versions/*.sql > $(RELEASED)
