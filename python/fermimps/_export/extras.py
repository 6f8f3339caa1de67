"""Imports of the optional dependencies."""

import importlib
from types import ModuleType


def import_extra(module: str, *, extra: str, needed_by: str) -> ModuleType:
    """Import `module`, or say how to install it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{needed_by} needs {package}, which could not be imported ({error}). Install it with "
            f'`pip install {package}`, or with the extra: `pip install "fermimps[{extra}]"`.',
            name=package,
        ) from error
