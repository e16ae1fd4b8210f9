"""The terms that have no joint prox with the domain: smooth ones, kinks, and the couplings between x and y."""
