"""From samples to cells of time and frequency, and one covariance for each frequency bin."""
