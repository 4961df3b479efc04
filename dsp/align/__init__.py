"""Bringing a receiver's channels into step, from a signal that they all hear."""
