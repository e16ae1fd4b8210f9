"""The route of a problem that has the caller's own functions among its terms."""
