"""Example stations and scenes, shipped as data."""
