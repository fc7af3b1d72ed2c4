# `make stress` and its like share STRESS_SECONDS among their variants.
# The two controls build without the locking, and without each safeguard of totals in
# turn.  They pass if the same tests then find wrong rows, and end as soon as they have.

.PHONY: stress stress-derived stress-several stress-edges stress-unlocked stress-safeguards

STRESS_SECONDS ?= 90
SAFEGUARDS = PIN LOCK_SUBTREE COMPARE_SLOTS COMPARE_LINKS LOCK_SKIPPED COMPARE_SKIPS \
	LOCK_ALL_SLOTS COMPARE_BELOW

stress:
	@NT_STRESS_SECONDS=$(STRESS_SECONDS) $(RUN_SUITES) stress/writers -s

stress-derived:
	@NT_STRESS_SECONDS=$(STRESS_SECONDS) $(RUN_SUITES) stress/derived -s

stress-several:
	@NT_STRESS_SECONDS=$(STRESS_SECONDS) $(RUN_SUITES) stress/several -s

stress-edges:
	@$(RUN_SUITES) stress/edges

# A control runs for less time than it takes to optimize its library.
stress-unlocked:
	@NT_CFLAGS="$(NT_CFLAGS) -O0 -g0 -DNT_NO_LOCKING" $(RUN_SUITES) \
		controls/unlocked controls/edges -s

stress-safeguards:
	@for name in $(SAFEGUARDS); do \
		NT_CFLAGS="$(NT_CFLAGS) -O0 -g0 -DNT_NO_SAFEGUARD=$$name" \
			$(RUN_SUITES) controls/safeguards -s -k $$name || exit; \
	done
