"""The dashboard and the HTTP routes: one process, and an ordinary client of the station."""
