"""Long runs that stay outside CI: `make campaign` and `make soak`."""
