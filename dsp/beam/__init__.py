"""Beams. A beam's output is the sum of each channel times its weight, with no conjugate."""
