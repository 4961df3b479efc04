"""The `gonio` command: argument parsing and printing. Internal; the command is the interface."""
