# `make stress-derived` is the stress test of totals and inherited columns, for
# STRESS_SECONDS.  `make stress-safeguards` builds without each safeguard of totals
# in turn, and passes if that test then finds a wrong total every time.

.PHONY: stress-derived stress-safeguards

DRIVE = $(TOP)/test/with-cluster python3 $(TOP)/test/lib/drive.py

stress-derived:
	@$(DRIVE) stress $(STRESS_SECONDS)

stress-safeguards:
	@for name in PIN LOCK_SUBTREE COMPARE_SLOTS COMPARE_LINKS; do \
		NT_CFLAGS="$(NT_CFLAGS) -DNT_NO_SAFEGUARD=$$name" $(DRIVE) without $$name || exit; \
	done
