"""The terms that have no joint prox with the domain: smooth ones, support terms, and the couplings between x and y."""
