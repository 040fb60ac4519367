"""Long work as a generator that pauses after each slice, so that no scan waits for all of it."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import Future
from typing import Any, TypeVar

_Result = TypeVar("_Result")
Job = Generator["Future[Any] | None", None, _Result]  # it yields a future to await a thread


def finish(job: Job[_Result]) -> _Result:
    """Do all of a job at once."""
    try:
        while True:
            next(job)
    except StopIteration as end:
        result: _Result = end.value
        return result
