"""How a process finds its station's sockets, commands the radio, and starts and stops."""
