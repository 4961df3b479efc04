"""Stages as processes: their sockets, shutdown, status and supervision."""

STAGES = ("acquire", "dsp", "estimate")
"""Those that the samples go through. `web`, `forward` and `beam` are their clients."""
