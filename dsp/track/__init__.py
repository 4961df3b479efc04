"""Which signal is whose: tracks, and the score by which they take detections."""
