"""Samples from a described scene."""
