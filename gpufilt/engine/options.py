"""Options of a filter, declared once: the default, the check, and the text for the command line."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

Scales: TypeAlias = float | Sequence[float]  # one number, or one for each axis


@dataclasses.dataclass(frozen=True)
class Option:
    """What is known about an option besides its default, under the key "option" of the field's metadata."""

    help: str
    check: Callable[[str, Any], Any]  # (name, value) -> the value as plain Python, or ValueError
    parse: Callable[[str], Any]  # from a word of the command line; `bool` makes a switch
    choices: tuple[str, ...] = ()
    axes: Literal["all", "lateral"] | None = None  # a sequence has one value for each of these axes
    settles: bool = True  # False if the estimate holds for any value


def option(default: Any, help: str, check: Callable[[str, Any], Any], parse: Callable[[str], Any], **more: Any) -> Any:
    """A field of a Method. Where the default is None, None is valid without a check."""

    def checked(name: str, value: Any) -> Any:
        return None if value is None and default is None else check(name, value)

    return dataclasses.field(default=default, metadata={"option": Option(help, checked, parse, **more)})


def number(
    default: float | None,
    help: str,
    *,
    least: float = 0,
    most: float = math.inf,
    positive: bool = False,
    whole: bool = False,
    infinite: bool = False,
    settles: bool = True,
) -> Any:
    """An option that is one number from `least` to `most`."""

    def check(name: str, value: Any) -> float:
        return checked_number(name, value, least=least, most=most, positive=positive, whole=whole, infinite=infinite)

    return option(default, help, check, int if whole else float, settles=settles)


def scales(
    default: Scales | None,
    help: str,
    *,
    least: float = 0,
    most: float = 1e5,
    positive: bool = False,
    whole: bool = False,
    axes: Literal["all", "lateral"] = "all",
    settles: bool = True,
) -> Any:
    """An option that is one number, or one for each axis. Those of axes of length 1 are dropped with them."""

    def check(name: str, value: Any) -> Scales:
        def one(item: Any) -> float:
            return checked_number(name, item, least=least, most=most, positive=positive, whole=whole)

        if isinstance(value, list | tuple) or np.ndim(value) == 1:
            return tuple(one(item) for item in value)
        return one(value)

    def numbers_with_commas(text: str) -> Scales:
        values = tuple(float(word) for word in text.split(","))
        return values if len(values) > 1 else values[0]

    return option(default, help, check, numbers_with_commas, axes=axes, settles=settles)


def choice(default: str | None, help: str, choices: Sequence[str], *, settles: bool = True) -> Any:
    """An option that is one of some names."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
        return str(value)

    return option(default, help, check, str, choices=tuple(choices), settles=settles)


def flag(default: bool | None, help: str, *, settles: bool = True) -> Any:
    """An option that is on or off."""

    def check(name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {value!r}")
        return bool(value)

    return option(default, help, check, bool, settles=settles)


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
    if real and least <= value <= most and (value > 0 or not positive) and (infinite or math.isfinite(value)):
        if not whole:
            return float(value)
        if value == int(value):
            return int(value)
    bounds = ["above 0" if positive else f"at least {least:g}"] if least > -math.inf else []
    bounds += [f"at most {most:g}"] if most < math.inf else []
    kind = "a whole number" if whole else "a number" if infinite else "a finite number"
    raise ValueError(f"{name} must be {kind}{', ' if bounds else ''}{' and '.join(bounds)}, not {value!r}")


def per_axis(value: Any, ndim: int) -> tuple[Any, ...]:
    """A checked option of `scales` with one value for each axis."""
    return tuple(value) if isinstance(value, Sequence) else (value,) * ndim
