"""`python -m benchmarks [all | NAME...]` measures, and writes the manual's tables and plots."""

import importlib
import os
import platform
import re
import sys
import time
from pathlib import Path

import numpy as np

from smlam_ros.process import freeze_imports

from .common import ROOT

PAGE = ROOT / "docs" / "benchmarks.md"
NAMES = (  # those that measure time come first
    *("peers", "icp", "node", "clouds", "check", "scale", "search", "cycab", "recordings"),
    *("indoor", "warehouse", "endurance", "long_drive", "tanaka", "homing", "matcher"),
    *("noise", "spoilt", "estimators", "ring", "kidnapping", "loop", "wall_loop", "false_fixes"),
    *("odometry", "speed"),
)
QUICK = "check", "speed"  # the real drives


def hardware() -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = f"{os.cpu_count()} cores of {models[0] if models else platform.machine()}"
    return f"{cores}, Python {platform.python_version()}, numpy {np.__version__}"


def write(block: str, text: str) -> None:
    """Replace what stands between the block's two comments."""
    before, start, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {block} -->")
    _, end, after = rest.partition(f"<!-- /{block} -->")
    if not end:
        sys.exit(f"{PAGE} has no place for {block}")
    PAGE.write_text(f"{before}{start}\n{text}\n{end}{after}", encoding="utf-8")


def main(names: list[str]) -> None:
    names = list(NAMES) if names == ["all"] else names or list(QUICK)
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark named {unknown.pop()}; there are {', '.join(NAMES)}")
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}{'.compare' * (name == 'peers')}")
        freeze_imports()
        print(f"\n{time.strftime('%H:%M')} {name}: {module.__doc__}", flush=True)
        for block, text in module.main().items():
            print(text, flush=True)
            write(block, text)
        write("hardware", f"Measured on {hardware()}.")


if __name__ == "__main__":
    main(sys.argv[1:])
