"""Runs the command as `python -m tools`."""

from tools.cli import main

main()
