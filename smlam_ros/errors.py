"""The package's one exception, and how it warns."""

from __future__ import annotations

import warnings
from collections.abc import Callable

Warn = Callable[[str], None]  # takes a message about input that is used, but may be wrong


class SmlamError(Exception):
    """Bad input, with a message that names the cause in the user's terms."""


def warn_in_python(message: str) -> None:
    warnings.warn(message, stacklevel=2)
