"""The conic route: a model as one conic program for Clarabel, and a certificate of what Clarabel proposes."""
