"""Files of traces with headers: SEG-Y and Seismic Unix."""

import importlib
from importlib.util import find_spec
from typing import Any


def __getattr__(name: str) -> Any:
    """In earlier releases this was one module, whose names are now in these."""
    if not name.startswith("__") and not find_spec(f"{__name__}.{name}"):
        for part in ("file", "file_header", "layout"):
            if hasattr(module := importlib.import_module(f"{__name__}.{part}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
