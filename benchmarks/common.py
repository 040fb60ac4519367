"""What the benchmarks share."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

PLOTS = Path("out/benchmarks")
_Result = TypeVar("_Result")


def in_parallel(
    function: Callable[..., _Result], cases: Iterable[tuple[Any, ...]]
) -> list[_Result]:
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.starmap(function, cases, 1)


def plot_axes(**labels: Any) -> Any:
    axes = Figure(figsize=(7, 4), layout="constrained").add_subplot(**labels)
    axes.grid(alpha=0.3)
    return axes
