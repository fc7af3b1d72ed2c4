# `make bench`; test/bench/RESULTS.md describes its variables.

.PHONY: bench

# PGXS has a DATA of its own, so ours counts only on the command line.
given = $(if $(filter command line,$(origin $(1))),'--$(2)=$(subst ','\'',$(value $(1)))')

bench:
	@$(TOP)/test/bench/run $(call given,DATA,data) $(call given,ROWS,rows) \
		$(call given,ORDER,order) $(call given,ONLY,only) $(call given,ROUNDS,rounds) \
		$(if $(PUBLISH),--publish)
