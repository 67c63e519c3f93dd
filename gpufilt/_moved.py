"""Keeps the import paths of earlier releases working. An old path gives the very module that has replaced it."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FAMILIES = "attributes denoising diffusion faults horizons interpolation prediction solver structure"
_FORMATS = {
    "segy": "coordinates geometry headers sorted_cube stacked su trace_headers trace_output traces",
    "grids": "npy raw rsf zarr_store",
    "interpretation": "horizons picks sticks",
}
# The first entry that an old path starts with gives its new path.
MODULES = {
    "attributes.blocking": "filters.attributes.kuwahara",
    "attributes.similarity": "filters.attributes.coherence",
    **dict.fromkeys(("cli.attributes", "cli.interpolate"), "cli.command"),
    "cli.prediction": "cli.stack",
    **{family: f"filters.{family}" for family in _FAMILIES.split()},
    **{f"io.{name}": f"io.{group}.{name}" for group, names in _FORMATS.items() for name in names.split()},
}


def new_path(path: str) -> str | None:
    """Where the module `path` of an earlier release is now, or None if it has not moved."""
    for old, new in MODULES.items():
        if f"{path}.".startswith(f"gpufilt.{old}."):
            return f"gpufilt.{new}{path.removeprefix(f'gpufilt.{old}')}"
    return None


class Finder:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        new = new_path(name) if name.startswith("gpufilt.") else None
        return ModuleSpec(name, self, loader_state=new) if new else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        old, new = module.__name__, module.__spec__.loader_state
        sys.modules[old] = importlib.import_module(new)
        # Importing a module sets an attribute of its package, which would hide a function of the same name.
        for name in [name for name in sys.modules if name.startswith(f"{new}.")]:
            sys.modules[old + name.removeprefix(new)] = sys.modules[name]
