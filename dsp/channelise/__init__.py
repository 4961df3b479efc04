"""From samples to one covariance per frequency bin and time slot."""
