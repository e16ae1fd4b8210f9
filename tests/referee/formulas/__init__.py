"""Random models of the documented grammar, and CVXPY's reading of the same text."""
