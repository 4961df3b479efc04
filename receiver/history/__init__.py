"""What a station or a fleet has heard, in SQLite or PostgreSQL."""
