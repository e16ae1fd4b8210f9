"""What can be proved of a point, from the original problem alone."""
