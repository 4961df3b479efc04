"""Stages as processes: their sockets, shutdown, status and supervision."""

STAGES = ("acquire", "dsp", "estimate")
