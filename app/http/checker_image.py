"""What the fork server loads before it forks the first checker, so that none pays for imports or first calls."""

import gc

from saddled import solvers
from saddled.app.http import checker, intake, uploads

__all__ = ["checker", "intake", "uploads"]

solvers.warm_up()
gc.freeze()  # or a full collection in a checker would walk, and so copy, every library's objects
