"""Tells a signal's modulation from its waveform."""
