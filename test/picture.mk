# Redraws the manual's picture of the intervals.  test/types/test_intervals.py checks it.

.PHONY: picture

picture:
	@svg=$$($(TOP)/test/with-cluster \
		$(TOP)/test/python $(TOP)/docs/draw_intervals.py) && echo "$$svg" > $(TOP)/docs/intervals.svg
