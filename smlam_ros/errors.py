"""The package's one exception."""

from __future__ import annotations


class SmlamError(Exception):
    """Bad input, with a message that names the cause in the user's terms."""
