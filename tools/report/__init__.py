"""The HTML report of `gonio calibrate compare`."""
