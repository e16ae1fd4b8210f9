"""The HTTP API: routes, and what they need to take bodies in and send results out."""
