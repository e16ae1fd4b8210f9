"""Job records, their store in Redis, and the worker that solves them.

Importing the package loads nothing, so that the command line can limit BLAS threads before NumPy starts.
"""

from saddled import aliases

aliases.defer(__name__)
