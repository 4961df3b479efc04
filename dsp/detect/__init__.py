"""From an integration to the signals in it, with no threshold to set."""
