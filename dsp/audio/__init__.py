"""From the channels of an array to one emitter's sound."""
