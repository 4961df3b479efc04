"""The output stream in other programs' terms."""
