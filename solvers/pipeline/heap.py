"""Keeps freed memory for the next temporary array while a solve runs.

glibc gives it back to the system at once, so that each large vector pays for its pages anew: a quarter of the time
on images and in transport. Afterwards its thresholds are the ones that it takes by itself on freeing 32 MiB.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
LARGEST_KEPT = 32 << 20
"""Bytes of one block. It is the most that glibc allows."""
KEPT_WHILE_SOLVING, KEPT_AFTERWARDS = 256 << 20, 2 * LARGEST_KEPT

_mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None


@contextmanager
def recycling() -> Iterator[None]:
    if _mallopt is None:
        yield
        return
    _mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT)
    _mallopt(M_TRIM_THRESHOLD, KEPT_WHILE_SOLVING)
    try:
        yield
    finally:
        _mallopt(M_TRIM_THRESHOLD, KEPT_AFTERWARDS)
