"""The calibration model, and fitting it to measurements."""
