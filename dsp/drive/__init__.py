"""Turning a moving transmitter's responses, and its track, into a sweep."""
