"""Stand-ins for hardware and servers, written from their documentation."""
