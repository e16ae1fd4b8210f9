"""The problem as the mathematics sees it, built from a request."""
