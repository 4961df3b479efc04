"""Hands each emitter's beam to the programs that can read it."""
