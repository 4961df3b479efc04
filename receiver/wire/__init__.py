"""Sockets, and the bytes that go through them."""
