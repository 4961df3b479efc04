"""Wire models of an antenna, solved by the method of moments with PyNEC."""
