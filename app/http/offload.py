"""Keeps calls of the store off the event loop, in threads that no owner can take all of."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from saddled.worker.store.connection import StoreFull, StoreUnavailable

P = ParamSpec("P")
T = TypeVar("T")

current_owner: ContextVar[str | None] = ContextVar("current_owner", default=None)
"""Whose request is being answered. None for the routes that need no key."""


class Lane:
    """A few threads for calls that use the store. One owner has at most `each` of them, and there are twice as many.

    While the store is frozen each call holds a thread until it times out. Calls that were already waiting by then fail
    with it, so that a crowd is refused as quickly as a single caller.
    """

    def __init__(self, name: str, each: int) -> None:
        self._executor = ThreadPoolExecutor(2 * each, thread_name_prefix=name)
        self._places = defaultdict[str | None, asyncio.Semaphore](lambda: asyncio.Semaphore(each))
        self._failed_at = 0.0

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        asked_at = time.monotonic()

        def call() -> T:
            if asked_at < self._failed_at:
                raise StoreUnavailable("the job store does not answer")
            try:
                return function(*args, **kwargs)
            except StoreUnavailable as error:
                if error.__cause__ is not None and not isinstance(error, StoreFull):
                    self._failed_at = time.monotonic()
                raise

        async with self._places[current_owner.get()]:
            return await asyncio.get_running_loop().run_in_executor(self._executor, call)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
