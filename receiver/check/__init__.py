"""Commands that try a station out: doctor, verify and the demo."""
