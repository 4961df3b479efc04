"""Blocks, messages and the other values that the packages above share."""
