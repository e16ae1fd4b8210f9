"""The caller's own functions as terms of the core: the record of their calls, and what that record shows."""
