"""Linear algebra, compiled kernels and the counting of work. Nothing here knows of a problem."""
