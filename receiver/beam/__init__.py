"""Beams from recordings and from a running station, and weights for other hardware."""
