"""`make bench`: Gonio's cost beside the FFT floor and the usual approach, in one run."""
