"""From a signal's covariance to its sources' directions."""
