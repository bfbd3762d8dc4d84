"""Looks into packages that the user may have imported, without importing them."""

import sys
from typing import Any


def if_imported(module: str, name: str) -> Any:
    """Return module.name, or None. Another thread may be halfway through importing the module."""
    return getattr(sys.modules.get(module), name, None)
