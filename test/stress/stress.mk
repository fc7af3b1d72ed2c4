# `make stress` shares STRESS_SECONDS among the variants of test/lib/stress.py;
# NT_MATCH= picks some by name.  `make stress-unlocked` builds without the locking,
# and passes if the same test then finds wrong rows in every encoding.

.PHONY: stress stress-unlocked

STRESS_SECONDS ?= 90
STRESS = $(TOP)/test/with-cluster python3 $(TOP)/test/lib/stress.py $(STRESS_SECONDS)

stress:
	@$(STRESS)

stress-unlocked:
	@NT_CFLAGS="$(NT_CFLAGS) -DNT_NO_LOCKING" $(STRESS) --expect-faults
