# Redraws the manual's picture of the intervals.  test/types/intervals.py checks it.

.PHONY: picture

picture:
	@svg=$$(PYTHONPATH=$(TOP)/test/lib $(TOP)/test/with-cluster \
		python3 $(TOP)/docs/draw_intervals.py) && echo "$$svg" > $(TOP)/docs/intervals.svg
