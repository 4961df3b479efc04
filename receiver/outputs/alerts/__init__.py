"""Rules, where their alerts go, and the clips that they keep."""
