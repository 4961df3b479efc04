"""The three stages: plain objects with no socket, clock or file in them."""
