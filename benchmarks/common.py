"""What the benchmarks share."""

from __future__ import annotations

import multiprocessing
import os
import re
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "out" / "benchmarks"
PLOTS = OUT  # for pictures that the manual does not show
IMAGES = ROOT / "docs" / "images"
_Result = TypeVar("_Result")


def in_parallel(
    function: Callable[..., _Result], cases: Iterable[tuple[Any, ...]]
) -> list[_Result]:
    with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
        return pool.starmap(function, cases, 1)


def alone(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call in a fresh process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def peak_megabytes(process: int | str = "self") -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1e3


def other_threads_ms() -> float:
    """Return the CPU time of this process's other threads: `gpf` solves large maps on one."""
    return 1e3 * (time.process_time() - time.thread_time())


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def plot_axes(**labels: Any) -> Any:
    from matplotlib.figure import Figure  # only here, so that it is in no method's memory

    axes = Figure(figsize=(7, 4), layout="constrained").add_subplot(**labels)
    axes.grid(alpha=0.3)
    return axes
