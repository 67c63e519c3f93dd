"""Finding the C++ sources, inlining their headers, and reading a routine's signature."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.caching import cached_property

TYPES: dict[str, Any] = {"float": np.float32, "int": np.int32, "bool": np.bool_, "offset": np.int64}
_HOST_ROUTINES: dict[str, Routine] = {}
_INCLUDE = re.compile(r'^#include "([^"]+)".*$', re.MULTILINE)


@functools.cache
def source_folder() -> Path:
    """The folder of the C++ sources: beside the package in a checkout, inside it once installed."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent / "cuda_kernels"
    return checkout if (checkout / "site.cuh").is_file() else package / "cuda_kernels"


@functools.cache
def inlined(*files: str, host: bool) -> str:
    """The text of `files` with their headers in place, because compiler caches do not notice a changed header."""
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen or (name.startswith("host/") and not host):
            return ""
        seen.add(name)
        text = (source_folder() / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: expand(match[1]), text)

    return "\n".join(expand(name) for name in files)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a routine: a number, or a pointer to numbers."""

    name: str
    type: str
    pointer: bool
    const: bool

    @property
    def declaration(self) -> str:
        """As the launcher declares it."""
        scalar = {"offset": "long long", "bool": "bool" if self.pointer else "int"}.get(self.type, self.type)
        return f"{'const ' if self.const else ''}{scalar}{'*' if self.pointer else ''} {self.name}"


@dataclass(frozen=True)
class Routine:
    """A C++ function marked GF_KERNEL, in a file under cuda_kernels/."""

    file: str
    name: str
    scalar: bool = False
    stacks: bool = False
    paired: bool = False

    def __post_init__(self) -> None:
        if not self.file.endswith(".cu"):
            _HOST_ROUTINES.setdefault(self.name, self)

    @cached_property
    def _signature(self) -> tuple[tuple[str, ...], tuple[Parameter, ...]]:
        text = re.sub(r"//.*", "", (source_folder() / self.file).read_text(encoding="utf-8"))
        found = re.search(rf"(?:template\s*<([^>]*)>\s*)?GF_KERNEL\s+void\s+{self.name}\s*\(([^)]*)\)", text)
        if found is None:
            raise LookupError(f"{self.file} has no 'GF_KERNEL void {self.name}(...)'")
        constants = tuple(part.split()[-1].lower() for part in (found[1] or "").split(",") if part)
        parameters = []
        for part in found[2].split(","):
            *kind, name = (word for word in re.findall(r"\w+", part) if word not in ("const", "__restrict__"))
            if kind in (["Site"], ["Items"]):
                continue
            if len(kind) != 1 or kind[0] not in TYPES:
                raise TypeError(f"{self.name}: the type of '{part.strip()}' must be one of {', '.join(TYPES)}")
            parameters.append(Parameter(name, kind[0], "*" in part, "*" in part and "const" in part.split()))
        return constants, tuple(parameters)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that Python passes: all but the site or the items."""
        return self._signature[1]

    def variant(self, constants: Mapping[str, int]) -> str:
        """The C++ name of the function with these template arguments."""
        names = self._signature[0]
        if set(names) != set(constants):
            raise TypeError(f"{self.name} takes the constants {list(names)}, not {list(constants)}")
        return f"gf::{self.name}" + (f"<{', '.join(str(int(constants[n])) for n in names)}>" if names else "")

    def checked(self, arguments: Sequence[Any], array_type: type) -> Iterator[tuple[Parameter, Any]]:
        """Each parameter with its argument: a Python number, a fitting array, or None for a null pointer."""
        if len(arguments) != len(self.parameters):
            raise TypeError(f"{self.name} takes {[p.name for p in self.parameters]}, not {len(arguments)} arguments")
        for parameter, value in zip(self.parameters, arguments, strict=True):
            dtype = TYPES[parameter.type]
            if not parameter.pointer:
                if dtype is np.float32:
                    value = float(value)
                elif int(value) == value and (dtype is np.int64 or -(2**31) <= value < 2**31):
                    value = int(value)
                else:
                    raise TypeError(f"{self.name}: {parameter.name} must fit a C++ {parameter.type}, not {value!r}")
            elif value is not None:
                array: Any = value
                if not (isinstance(value, array_type) and array.dtype == dtype and array.flags.c_contiguous):
                    raise TypeError(
                        f"{self.name}: {parameter.name} must be a contiguous {np.dtype(dtype)} array of this backend,"
                        f" not a {type(value).__module__} {getattr(value, 'dtype', type(value).__name__)}"
                        f" with strides {getattr(value, 'strides', None)}"
                    )
            yield parameter, value


def host_routine(name: str) -> Routine | None:
    """The routine of this name that the CPU can run, among those of the modules that have been imported."""
    return _HOST_ROUTINES.get(name)
