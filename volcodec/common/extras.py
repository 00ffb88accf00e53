"""Imports the optional libraries, or says how to install them."""

import importlib
from typing import Any

from volcodec.errors import MissingExtraError


def need(module: str, extra: str) -> Any:
    """`extra` is the name in pyproject.toml that installs `module`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'this needs {module} ({error}); install it with: pip install ".[{extra}]" in the volcodec source folder'
        ) from None
