"""Prox-friendly functions: separable terms, boxes, and the sets and norms of whole blocks."""
