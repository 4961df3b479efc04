"""An array's response to a wave, as it is calibrated, and the directions to search."""
