"""The qualification report. `make qualify` runs it."""
