"""Long work as a generator that pauses after each slice, so that no scan waits for all of it."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Result = TypeVar("_Result")
Job = Generator["Future[Any] | None", None, _Result]  # it yields a future to await a thread


def in_background(work: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
    """Run on a thread of its own what cannot be sliced. numpy and scipy let other threads go on."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work, *arguments)
    pool.shutdown(wait=False)
    return future
