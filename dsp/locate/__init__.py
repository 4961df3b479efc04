"""From bearings taken in several places to a position on WGS84."""
