"""Running a station under test."""
