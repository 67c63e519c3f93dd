"""A filter is declared once, by the signature and the docstring of its public function."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal, ParamSpec, TypeVar

from gpufilt.engine.calls import check_slopes, configured, prepare, resolved
from gpufilt.engine.docstrings import completed
from gpufilt.engine.estimates import Estimate
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.labelled import geometry_of
from gpufilt.engine.method import METHODS, Method
from gpufilt.engine.options import Choice, Option, Switch
from gpufilt.engine.runner import run, settled
from gpufilt.engine.volumes import estimate_on_volume, run_on_volume

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def implements(kind: type[Method]) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a function without a body the public face of `kind`.

    Its parameters that are `Annotated` with an `Option`, or are of type `bool` or `Literal`, become the method's
    options. The others name the method's inputs, or are `estimate`, `backend` and `progress`. If it returns a named
    tuple, that holds the outputs. The command, its help, the step of a recipe and the explorer's controls all follow.
    """

    def declare(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        take_options(kind, function)
        signature, gives = inspect.signature(function), typing.get_type_hints(function)["return"]

        @functools.wraps(function)
        def public(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Any:
            function(*arguments, **keywords)  # for Python's own message if the arguments do not fit
            results = _call(kind, signature.bind(*arguments, **keywords).arguments)
            return gives(*results) if hasattr(gives, "_fields") else results

        public.__doc__ = completed(function.__doc__, signature.parameters)
        public.method = kind  # type: ignore[attr-defined]
        kind.name, kind.function = vars(kind).get("name", function.__name__.replace("_", "-")), staticmethod(public)
        METHODS[kind.name] = kind
        return public

    return declare


def take_options(kind: type[Method], function: Callable[..., Any]) -> None:
    """Make the options in the signature of `function` the attributes of `kind`."""
    hints = typing.get_type_hints(function, include_extras=True)
    kind.function = staticmethod(function)
    kind.parameters = {
        name: dataclasses.replace(option, default=parameter.default)
        for name, parameter in inspect.signature(function).parameters.items()
        if (option := _option(hints[name]))
    }
    kind.__annotations__ = dict.fromkeys(kind.declared(), Any)
    for name, option in kind.declared().items():
        setattr(kind, name, option.default)
    dataclasses.dataclass(frozen=True, kw_only=True)(kind)


def _option(hint: Any) -> Option | None:
    if hint is bool:
        return Switch()
    if typing.get_origin(hint) is Literal:
        return Choice(typing.get_args(hint))
    # Python 3.10 wraps the hint of a parameter whose default is None in Optional.
    marks = (mark for part in (hint, *typing.get_args(hint)) for mark in getattr(part, "__metadata__", ()))
    return next((mark for mark in marks if isinstance(mark, Option)), None)


def _call(kind: type[Method], given: Mapping[str, Any]) -> Any:
    stored, backend, progress = _loaded(given.get("estimate")), given.get("backend"), given.get("progress")
    options, arrays = _sorted(kind, given)
    if is_volume(arrays[kind.inputs[0].name]):
        return run_on_volume(prepare(kind, options, arrays, stored), backend, progress)
    method = _on_arrays(kind, options, arrays, stored)
    if method.warns:
        stored = stored or settled(method, arrays, backend)
        method.warn(stored, stacklevel=3)
    data = arrays.pop(kind.inputs[0].name)
    return run(method, data, backend=backend, estimate=stored, progress=progress, **arrays)


def _sorted(kind: type[Method], given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options and the inputs among the arguments."""
    options = {name: value for name, value in given.items() if name in kind.parameters}
    for name, value in options.items():
        kind.parameters[name].precheck(name, value)
    check_slopes(given.get("slopes"))
    return options, kind.arrays(given)


def _on_arrays(
    kind: type[Method], options: Mapping[str, Any], arrays: Mapping[str, Any], stored: Estimate | None
) -> Method:
    return configured(kind.variant(options), resolved(kind, options, geometry_of(arrays[kind.inputs[0].name])), stored)


def _loaded(given: Any) -> Estimate | None:
    if isinstance(given, str | os.PathLike):
        return Estimate.load(given)
    if not isinstance(given, Estimate | None):
        raise ValueError(f"estimate must come from gpufilt.estimate, or be a saved one's path, not {given!r}")
    return given


def estimate(filter: Callable[..., Any], /, *arrays: Any, **options: Any) -> Estimate:
    """Settle a filter's global numbers without applying it.

    Filters measure what they need, such as the contrast or the noise level, on a few blocks of the live data. The
    estimate holds those numbers and the options. Pass it as `estimate=` to treat a whole survey exactly as a trial
    part was treated, or several surveys alike. One that was made on a volume knows its times, so a window in it acts at
    the same times on any other volume.

    Parameters
    ----------
    filter : function
        A filter of this library, such as `gpufilt.eced`.
    *arrays, **options
        As for the filter itself.

    Returns
    -------
    Estimate
        It can be printed, and saved with `.save(path)`.

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> data = np.random.default_rng(0).standard_normal((40, 60))
    >>> settled = gf.estimate(gf.eced, data[:20], time=8)
    >>> gf.eced(data, estimate=settled).shape
    (40, 60)
    """
    kind: type[Method] | None = getattr(filter, "method", None)
    if kind is None:
        name = getattr(filter, "__name__", type(filter).__name__)
        raise ValueError(
            f"estimate takes a filter that has an estimate, such as gpufilt.eced, and then its data; not {name}"
        )
    given = inspect.signature(filter).bind(*arrays, **options).arguments
    chosen, inputs = _sorted(kind, given)
    if is_volume(inputs[kind.inputs[0].name]):
        return estimate_on_volume(prepare(kind, chosen, inputs), given.get("backend"))
    return settled(_on_arrays(kind, chosen, inputs, None), inputs, given.get("backend"))
