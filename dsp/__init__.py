"""Arrays in, arrays out: no files, sockets, clocks or config. Internal to Gonio."""
