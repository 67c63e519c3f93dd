"""The kinds of option that a filter's signature can declare, as in ``time: Annotated[float, Number(most=100)] = 4``."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from gpufilt.geometry import EXAMPLES, Geometry, Measure, Quantity

Scales: TypeAlias = float | Sequence[float]  # one number, or one for each axis
Size: TypeAlias = float | str  # a number of samples, or a quantity such as "50 m"
Sizes: TypeAlias = Size | Sequence[Size]

_HERTZ = '; a bare number is in cycles per sample, so write hertz as "8 Hz"'
_SNAP = 0.02  # bins that were fitted to rounded coordinates are a little off, and "50 m" must still be 2 bins of 25


@dataclass(frozen=True, kw_only=True)
class Option:
    """What is known about an option besides its name and its help."""

    settles: bool = True  # False if an estimate holds for any value
    flag: str | None = ""  # on the command line, if it is not the option's name; None for no flag
    arranges: bool = False  # it shapes the call (see `Method.arrange`), and is no field of the Method
    default: Any = None  # from the signature

    def check(self, name: str, value: Any) -> Any:
        """The value as plain Python, or a ValueError. Where the default is None, None is valid."""
        return None if value is None and self.default is None else self._checked(name, value)

    def precheck(self, name: str, value: Any) -> Any:
        """As `check`, for a value that users gave, before the data is known. Quantities stay text."""
        return self.check(name, value)

    def resolve(self, name: str, value: Any, geometry: Geometry) -> Any:
        """As `check`, for a value that users gave. Quantities are converted to samples."""
        return self.precheck(name, value)

    def parse(self, text: str) -> Any:
        """The value of a word on the command line."""
        return text

    def _checked(self, name: str, value: Any) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Switch(Option):
    """On or off. A parameter of type `bool` is one without saying so."""

    def _checked(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {value!r}")
        return bool(value)


@dataclass(frozen=True)
class Choice(Option):
    """One of some names. A parameter of a `Literal` type is one without saying so."""

    choices: Sequence[str]

    def _checked(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, self.choices))}, not {value!r}")
        return str(value)


@dataclass(frozen=True)
class Text(Option):
    """A name that `checker(name, value)` knows."""

    checker: Callable[[str, Any], str]

    def _checked(self, name: str, value: Any) -> str:
        return self.checker(name, value)


@dataclass(frozen=True)
class Number(Option):
    """One number from `least` to `most`. With a `measure`, it may also be a quantity such as "24 ms"."""

    measure: Measure | None = None
    _: KW_ONLY
    least: float = 0
    most: float = math.inf
    positive: bool = False
    whole: bool = False
    odd: bool = False  # a quantity is rounded to an odd number
    infinite: bool = False

    @property
    def examples(self) -> tuple[str, ...]:
        """A quantity in each kind of unit that the option takes."""
        return EXAMPLES[self.measure] if self.measure else ()

    def precheck(self, name: str, value: Any) -> Any:
        if not self._has_units(value):
            return self.check(name, value)
        for item in _items(value):
            self._quantity(name, item) if isinstance(item, str) else self._number(name, item)
        return value if isinstance(value, str) else tuple(value)

    def resolve(self, name: str, value: Any, geometry: Geometry) -> Any:
        value = self.precheck(name, value)
        if not self._has_units(value):
            return value
        try:
            converted = self._converted(name, value, geometry)
        except ValueError as error:
            raise ValueError(f"{name}={value!r}: {error}") from None
        try:
            return self.check(name, converted)
        except ValueError as error:
            unit = "cycles per sample" if self.measure == "frequency" else "samples"
            nyquist = ", where 0.5 is the Nyquist frequency" if self.measure == "frequency" else ""
            reason = str(error).removesuffix(_HERTZ)
            raise ValueError(f"{name}={value!r} is counted in {unit} of {geometry.owner}{nyquist}: {reason}") from None

    def parse(self, text: str) -> Any:
        if self.measure and Quantity.parse(text):
            return text.strip()
        return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)

    def _checked(self, name: str, value: Any) -> Any:
        return self._number(name, value)

    def _number(self, name: str, value: Any) -> Any:
        bounds = {key: getattr(self, key) for key in ("least", "most", "positive", "whole", "infinite")}
        try:
            return checked_number(name, value, **bounds)
        except ValueError as error:
            if self.measure != "frequency":
                raise
            raise ValueError(f"{error}{_HERTZ}") from None

    def _has_units(self, value: Any) -> bool:
        return self.measure is not None and any(isinstance(item, str) for item in _items(value))

    def _quantity(self, name: str, text: str) -> Quantity:
        quantity, units = Quantity.parse(text), [found.unit for found in map(Quantity.parse, self.examples) if found]
        if quantity is None or quantity.unit not in units:
            shown = " or ".join(f'"{example}"' for example in self.examples)
            raise ValueError(f"{name} must be a bare number, or a number and a unit such as {shown}, not {text!r}")
        if quantity.value < 0 and self.measure != "position":
            raise ValueError(f"{name} cannot be negative, as {text!r} is")
        return quantity

    def _converted(self, name: str, value: Any, geometry: Geometry) -> Any:
        return self._one(name, value, geometry)

    def _one(self, name: str, item: Any, geometry: Geometry, axis: int | None = None) -> Any:
        if not isinstance(item, str) or self.measure is None:
            return item
        number = geometry.converted(self._quantity(name, item), self.measure, axis)
        if self.measure in ("frequency", "spacing", "velocity") or not math.isfinite(number):
            return float(f"{number:.12g}")
        nearest = 2 * math.floor(number / 2 + _SNAP) + 1 if self.odd else math.floor(number + 0.5)
        if self.whole and number > 0 and nearest == 0 and self.measure != "position":
            raise ValueError(f"{item} is less than half a step of the grid; give more, or 0")
        return nearest if self.whole or (nearest and abs(number - nearest) <= _SNAP) else number


@dataclass(frozen=True, kw_only=True)
class PerAxis(Number):
    """One number, or one for each axis. Those of axes of length 1 are dropped with them.

    Two sizes with units are a width and a height, so that ("50 m", "24 ms") serves lines and cubes alike.
    """

    axes: Literal["all", "lateral"] = "all"
    most: float = 1e5

    @property
    def examples(self) -> tuple[str, ...]:
        return EXAMPLES["width"] if (self.measure, self.axes) == ("size", "lateral") else super().examples

    def parse(self, text: str) -> Any:
        values = comma_list(text, super().parse)
        return values if len(values) > 1 else values[0]

    def _checked(self, name: str, value: Any) -> Any:
        return tuple(self._number(name, item) for item in value) if _is_list(value) else self._number(name, value)

    def _converted(self, name: str, value: Any, geometry: Geometry) -> Any:
        count, items = geometry.ndim - (self.axes == "lateral"), _items(value)
        if isinstance(value, str):
            if self.axes == "all" and self.measure == "size" and geometry.unit == "ms" and not geometry.velocity:
                raise ValueError('time data needs a width and a height, such as ("50 m", "24 ms"), or 50m,24ms')
            items *= count
        elif self.axes == "all" and len(items) == 2:
            items = items[:1] * (count - 1) + items[1:]
        if len(items) != count:
            raise ValueError(f"give one value, or {count} (one for each {'lateral ' * (self.axes != 'all')}axis)")
        return tuple(self._one(name, item, geometry, axis) for axis, item in enumerate(items))


@dataclass(frozen=True, kw_only=True)
class Several(Number):
    """A list of `count` numbers, or of any length. `checker(name, value)` may test them together, and reshape them."""

    count: int | None = None
    checker: Callable[[str, Any], Any] | None = None

    def precheck(self, name: str, value: Any) -> Any:
        if self._has_units(value):
            self._check_count(name, value)
        return super().precheck(name, value)

    def parse(self, text: str) -> Any:
        values = comma_list(text.replace(":", ",") if self.measure == "position" else text, super().parse)
        return values if len(values) > 1 else values[0]

    def _check_count(self, name: str, value: Any) -> None:
        if self.count and len(_items(value)) != self.count:
            raise ValueError(f"{name} must be {self.count} values, not {value!r}")

    def _checked(self, name: str, value: Any) -> Any:
        if self.checker:
            return self.checker(name, value)
        self._check_count(name, value)
        return tuple(self._number(name, item) for item in _items(value))

    def _converted(self, name: str, value: Any, geometry: Geometry) -> Any:
        return tuple(self._one(name, item, geometry) for item in _items(value))


def checked_number(
    name: str,
    value: Any,
    *,
    least: float = 0,
    most: float = math.inf,
    positive: bool = False,
    whole: bool = False,
    infinite: bool = False,
) -> Any:
    """`value` as a Python float, or int if `whole`; or a ValueError that says what is allowed."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    real: Any = isinstance(value, numbers.Real) and not isinstance(value, bool)
    real = real and not 1e308 < abs(value) < math.inf  # an int that no float can hold
    if real and least <= value <= most and (value > 0 or not positive) and (infinite or math.isfinite(value)):
        if not whole:
            return float(value)
        if value == int(value):
            return int(value)
    bounds = ["above 0" if positive else f"at least {least:g}"] if least > -math.inf else []
    bounds += [f"at most {most:g}"] if most < math.inf else []
    kind = "a whole number" if whole else "a number" if infinite else "a finite number"
    raise ValueError(f"{name} must be {kind}{', ' if bounds else ''}{' and '.join(bounds)}, not {value!r}")


def comma_list(text: str, parse: Callable[[str], Any], separators: str = ",") -> tuple[Any, ...]:
    """The values in a word such as "25,25,4"."""
    return tuple(map(parse, re.split(f"[{separators}]", text)))


def per_axis(value: Any, ndim: int) -> tuple[Any, ...]:
    """A checked `PerAxis` option with one value for each axis."""
    return tuple(value) if isinstance(value, Sequence) else (value,) * ndim


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) == 1


def _items(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]
