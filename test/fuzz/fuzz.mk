# `make fuzz` runs each target in test/fuzz for FUZZ_SECONDS; ONLY= picks some.

.PHONY: fuzz

FUZZ_SECONDS ?= 60

fuzz:
	@$(TOP)/test/fuzz/run $(FUZZ_SECONDS) $(ONLY)
