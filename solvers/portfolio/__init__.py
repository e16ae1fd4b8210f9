"""Which schemes run, for how long, and the one loop that drives them."""
