"""Packages that dopt can do without."""

import importlib
import sys
from typing import Any


def if_imported(module: str, name: str) -> Any:
    """Return module.name, or None. Another thread may be halfway through importing the module."""
    return getattr(sys.modules.get(module), name, None)


def is_instance(value: object, module: str, *kinds: str) -> bool:
    """Of any of these classes, without importing their module."""
    return any(isinstance(value, if_imported(module, kind) or ()) for kind in kinds)


def optional_import(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}: pip install {package}, or install dopt's [{extra}] extra"
        ) from error
