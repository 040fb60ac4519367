"""`python -m benchmarks [NAME...]` prints figures, and draws plots into out/benchmarks."""

import importlib
import sys

from smlam_ros.process import freeze_imports

NAMES = (
    "cycab",
    "matcher",
    "recordings",
    "tanaka",
    "false_fixes",
    "kidnapping",
    "loop",
    "scale",
    "endurance",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark named {unknown.pop()}; there are {', '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    module = importlib.import_module(f"benchmarks.{name}")
    freeze_imports()
    print(f"\n{name}: {module.__doc__}", flush=True)
    module.main()
