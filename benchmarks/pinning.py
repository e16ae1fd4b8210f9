"""Keeps a measurement on one core, since a large job would use the idle ones."""

import os

from threadpoolctl import threadpool_limits


def one_core() -> threadpool_limits:
    """For the rest of the process. BLAS has one thread within the context that this returns."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return threadpool_limits(1)
