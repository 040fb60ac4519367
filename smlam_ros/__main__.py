"""`python -m smlam_ros`."""

import sys

from .cli import main

sys.exit(main())
