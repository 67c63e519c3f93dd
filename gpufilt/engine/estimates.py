"""The estimate: a filter's options and the global numbers that it settled, as an object and as a file."""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

from gpufilt.disk import expanded, write_text

Numbers: TypeAlias = dict[str, Any]  # numbers, strings, None, and lists and dicts of them

FORMAT, VERSION = "gpufilt-estimate", 1


@dataclass(frozen=True, repr=False)
class Estimate:
    """What a filter decided about some data. Made by `gpufilt.estimate`; the filter takes it as `estimate=`.

    Attributes
    ----------
    filter : str
        The filter's name on the command line.
    ndim : int
        2 or 3: the axes of the data, not counting those of length 1.
    options : dict
        The options that it was made with. The filter takes them over.
    numbers : dict
        What was measured or chosen.
    checksum : int or None
        Of all these, as the filter left them. If they no longer match it, they are checked before they are used.
    vertical : dict or None
        The "start", "step" and "unit" of the samples of the volume that it was made on. None for a bare array.
    """

    filter: str
    ndim: int
    options: Mapping[str, Any]
    numbers: Mapping[str, Any]
    checksum: int | None = field(default=None, compare=False)
    vertical: Mapping[str, Any] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for name in ("options", "numbers"):  # as they come back from a file, so that both give the same result
            object.__setattr__(self, name, plain(getattr(self, name)))

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={_short(value)}" for name, value in self.options.items())
        lines = [f"  {name}: {_short(value)}" for name, value in self.numbers.items()]
        return "\n".join([f"Estimate for {self.filter}({options}) in {self.ndim}-D", *lines])

    def to_json(self) -> str:
        """The text that `save` writes."""
        return json.dumps({"format": FORMAT, "version": VERSION, **vars(self)}, indent=2) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a small JSON file. One that exists is replaced, and stays whole if that fails."""
        write_text(path, self.to_json(), overwrite=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Estimate:
        """Read a file that `save` wrote, in this or an earlier release."""
        with expanded(path).open("rb") as file:
            content = file.read(2**24)
        try:
            stored = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not a gpufilt estimate: it is not JSON ({error})") from None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError(f'{path} is not a gpufilt estimate: it lacks "format": "{FORMAT}"')
        if type(version := stored.get("version")) is not int or version < 1:
            raise ValueError(f'{path} is a damaged estimate: "version" is missing or of the wrong kind')
        if version > VERSION:
            raise ValueError(
                f"{path} is an estimate of version {version}, and this release reads up to {VERSION}; upgrade gpufilt"
            )
        try:
            return from_stored(stored)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is a damaged estimate: {error}") from None


def from_stored(stored: Any) -> Estimate:
    """The estimate whose attributes a piece of JSON holds."""
    for name, kind in {"filter": str, "ndim": int, "options": dict, "numbers": dict}.items():
        if not isinstance(stored, dict) or type(stored.get(name)) is not kind:
            raise ValueError(f'"{name}" is missing or of the wrong kind')
    if (vertical := stored.get("vertical")) is not None:
        axis: Any = vertical if isinstance(vertical, dict) else {}
        finite = all(type(axis.get(key)) in (int, float) and abs(axis[key]) < 1e30 for key in ("start", "step"))
        if not (finite and axis["step"] and isinstance(axis.get("unit"), str)):
            raise ValueError('"vertical" must hold a start, a step and a unit')
    return Estimate(*(stored.get(attribute.name) for attribute in fields(Estimate)))


def signed(estimate: Estimate) -> Estimate:
    """The estimate with the checksum of what it holds now."""
    return replace(estimate, checksum=_checksum(estimate))


def is_intact(estimate: Estimate) -> bool:
    """Whether the estimate holds just what a filter settled."""
    return estimate.checksum == _checksum(estimate)


def _checksum(estimate: Estimate) -> int:
    content = [estimate.filter, estimate.ndim, estimate.options, estimate.numbers]
    return zlib.crc32(json.dumps(content, sort_keys=True, default=repr).encode())


def plain(value: Any) -> Any:
    """The value as it comes back from JSON."""
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def _short(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {_short(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        shown = [_short(item) for item in value[:8]] + ([f"... {len(value)} in all"] if len(value) > 8 else [])
        return f"[{', '.join(shown)}]"
    return f"{value:.4g}" if isinstance(value, float) and math.isfinite(value) else str(value)
