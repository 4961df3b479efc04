"""Where samples and positions come from: radios, streams, files and the simulator."""
