"""Trace interpolation as a filter: its options, its estimate, and the public function."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpufilt.backends import Array, Backend, dot
from gpufilt.engine import (
    Block,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Numbers,
    Output,
    Progress,
    Samples,
    choice,
    flag,
    implements,
    number,
    option,
    run,
)
from gpufilt.interpolation import characteristics, flow, geometry, layers, schemes, traces
from gpufilt.interpolation.geometry import Mask
from gpufilt.interpolation.kriging import Covariance
from gpufilt.interpolation.layers import Survey
from gpufilt.structure.offset import less_offset, offset_of

DERIVATIVES = ("derivative", "crossline_derivative")
_FLOW_OPTIONS = ("smoothing", "order", "step", "rounds", "rho")
_LONGEST_STEP = 16  # of ADI: 30 was stable on a rough field section, and 75 was not
_ADI_FROM = 5  # the gap from which ADI is the faster scheme


def _check_order(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer) or value not in (2, 4):
        raise ValueError(f"{name} must be 2 or 4, not {value!r}")
    return int(value)


@dataclass(frozen=True, kw_only=True)
class Interpolate(Method):
    """Fill dead and missing traces along the layers, or make the grid finer."""

    name = "interpolate"
    command = False  # its command derives the output's grid
    mask = "known"
    inputs = (
        Input("data"),
        Input("known", layout="traces", boolean=True, required=True),
        Input("where", layout="traces", boolean=True),
        Input(
            DERIVATIVES[0], "the measured change from trace to trace of a line, or from inline to inline", unit="data"
        ),
        Input(DERIVATIVES[1], "the measured change from crossline to crossline of a cube", unit="data"),
    )
    max_slope: float = number(2.0, "the steepest slope to search for, in samples per trace of the output", most=50)
    strips: bool = flag(True, "use derivatives for amplitudes as well as slopes", settles=False)
    smoothing: float = number(0.0, "above 0, known traces are denoised too; try 0.2 to 0.5", most=0.99, settles=False)
    scheme: str = choice("auto", "how to solve", ("auto", "characteristics", "adi", "explicit"), settles=False)
    order: int = option(4, "of the flow's differences: 2 or 4", _check_order, int, settles=False)
    step: float | None = number(None, "the flow's time step", least=1e-3, settles=False)
    rounds: int | None = number(None, "times that the flow measures the layers", least=1, whole=True, settles=False)
    rho: float = number(3.0, "width in samples of the flow's structure tensor", least=0.5, most=1e3, settles=False)

    def check(self) -> None:
        if self.scheme == "characteristics" and (given := self._flow_options()):
            raise ValueError(f"{given[0]} is for the schemes 'adi' and 'explicit', not for 'characteristics'")

    def _flow_options(self) -> list[str]:
        return [name for name in _FLOW_OPTIONS if getattr(self, name) != getattr(Interpolate, name)]

    def _flows(self) -> bool:
        return self.scheme in ("adi", "explicit") or bool(self._flow_options())

    @classmethod
    def arrays(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        derivative, shape = given.get("derivative"), tuple(np.shape(given["data"]))
        derivatives = [derivative, None]
        if isinstance(derivative, tuple) and all(array is None for array in derivative):
            derivatives = [None, None]
        elif isinstance(derivative, tuple | list) and any(np.ndim(array) == len(shape) for array in derivative):
            if len(derivative) != len(shape) - 1:
                raise ValueError(
                    f"derivative must be one array, or a tuple of {len(shape) - 1} (one for each lateral axis),"
                    f" not of {len(derivative)}"
                )
            derivatives = [array for array, n in zip(derivative, shape, strict=False) if n > 1] + [None, None]
        return {**super().arrays(given), **dict(zip(DERIVATIVES, derivatives, strict=False))}

    def outputs(self) -> tuple[Output, ...]:
        return (Output("interpolated", missing="filled", keeps_live=self.smoothing == 0),)

    def settle(self, samples: Samples) -> Numbers:
        backend = samples.backend
        known = _mask(backend.to_host(samples.whole("known")))
        wanted = _mask(backend.to_host(samples.whole("where"))) if samples.has("where") else ~known
        if known.sum() < 2 and (not samples.has("where") or (wanted & ~known).any()):
            raise ValueError(f"interpolation needs at least two known traces, not {known.sum()}")
        if samples.ndim == 2 and samples.has(DERIVATIVES[1]):
            raise ValueError("a line or a gather has one lateral axis, so it takes no crossline derivative")
        self._explicit_step(samples.ndim)
        gaps = geometry.usual_gaps(known)
        widths = [math.ceil(max(96, 16 * gap) if known.ndim == 1 else max(16, 6 * gap)) for gap in gaps]
        blocks = samples.blocks((*widths, None), count=4)
        rows = [backend.to_host(_known_rows(block, block.data)).astype(float) for block in blocks]
        offset = offset_of(rows)
        rows = [less_offset(part, part != 0, offset) for part in rows]
        products = sum((traces.lagged_products(part) for part in rows), np.zeros(traces.LAGS))
        autocorrelation = (products / products[0] if products[0] else np.eye(traces.LAGS)[0]).tolist()

        surveys = [_survey(block, autocorrelation, offset) for block in blocks]
        scatter = [_scatter(backend, surveys, axis) for axis in range(known.ndim)]
        surveys = [replace(survey, scatter=scatter) for survey in surveys]
        found = [layers.shifts(backend, survey, self.max_slope) for survey in surveys]
        scanned = [(float(s.misfit), float(s.energy)) for shifts in found for s in shifts if s] + [(1e-31, 1e-30)]
        misfit = sum(part for part, _ in scanned) / sum(energy for _, energy in scanned)
        variograms = [np.zeros((0, 3))] * known.ndim
        for survey, shifts in zip(surveys, found, strict=True):
            fitted = layers.layers(backend, survey, shifts, misfit, self.max_slope)
            for axis in range(known.ndim):
                more = characteristics.variogram(backend, survey, fitted, axis, misfit)
                variograms[axis] = np.vstack([variograms[axis], more])
        covariance = characteristics.fitted_covariance(variograms, gaps)
        return {
            "samples": samples.shape[-1],
            "gaps": list(gaps),
            "widest_gap": geometry.widest_gap(known, wanted),
            "amplitude": samples.unit * math.sqrt(np.mean([np.mean(part**2) for part in rows] or 0)),
            "offset": samples.unit * offset,
            "misfit": misfit,
            "scatter": scatter,
            "smoothness": covariance.smoothness,
            "lengths": list(covariance.lengths),
            "autocorrelation": autocorrelation,
        }

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        widest = numbers["widest_gap"]
        halo = [math.ceil(widest + 5 * gap + 2) for gap in numbers["gaps"]]
        if self._flows():
            halo = [n + math.ceil(2 * self.rho) for n in halo]
        memory = (30 if ndim == 2 else 38) if self._flows() else 13 + 4 * np.count_nonzero(numbers["scatter"])
        memory += 150 * (ndim - 1) ** 2 / numbers["samples"]  # the tables for each trace
        return Needs((*halo, 0), memory=float(memory), whole_traces=True)

    def apply(self, block: Block, numbers: Numbers) -> Array:
        backend, xp = block.backend, block.backend.xp
        known = _known(block)
        targets = ~known
        if "where" in block.arrays:
            targets &= _mask(backend.to_host(block.arrays["where"]))
        if not known.any() or not (targets.any() or self.smoothing):
            out = block.data.copy()
        else:
            offset, gap = numbers.get("offset", 0) / block.unit, max(numbers["gaps"])
            survey = replace(_survey(block, numbers["autocorrelation"], offset), scatter=numbers["scatter"])
            shifts = layers.shifts(backend, survey, self.max_slope)
            block.report(0.1 if self._flows() else 0.3)
            fitted = layers.layers(backend, survey, shifts, numbers["misfit"], self.max_slope)
            if not self.strips:
                survey = survey.without_derivatives()
            if self._flows():
                out = self._by_flow(block.step(0.1, 1), numbers, survey, fitted)
                out *= backend.asarray(known | targets)[..., None]
            else:
                block.report(0.5)
                covariance = Covariance(numbers["smoothness"], tuple(numbers["lengths"]))
                filled = characteristics.fill(backend, survey, fitted, targets, covariance, gap, numbers["misfit"])
                out = block.data.copy()
                out.reshape(known.size, -1)[backend.asarray(np.flatnonzero(targets), np.int32)] = filled
            if offset:
                written = backend.asarray(known | targets if self._flows() else targets, np.bool_)[..., None]
                if survey.lacking is not None:  # mutes stay muted
                    unmuted = flow.linear_fill(backend, backend.asarray(survey.lacking == 0), known, gap)
                    written = written & ((out != 0) | (unmuted > 0.9))
                out += np.float32(offset) * written
        if block.live is not None:
            xp.copyto(out, np.float32("nan"), where=block.arrays["known"][..., None] & ~block.live)
        return out

    def _explicit_step(self, ndim: int) -> float:
        limit = schemes.explicit_limit(ndim, self.order, 1 - self.smoothing if self.smoothing else 0)
        if self.scheme == "explicit" and self.step is not None and self.step > limit:
            raise ValueError(
                f"step={self.step:g} is unstable for the explicit scheme of order {self.order} in {ndim}-D;"
                f" use {math.floor(limit * 1e4) / 1e4:g} or less, or scheme='adi'"
            )
        return 0.96 * limit

    def _by_flow(self, block: Block, numbers: Numbers, survey: Survey, fitted: layers.Layers) -> Array:
        backend = block.backend
        usual, widest = max(numbers["gaps"]), max(numbers["widest_gap"], *numbers["gaps"])
        stable = self._explicit_step(block.data.ndim)
        implicit = self.scheme == "adi" or (
            self.scheme == "auto" and (widest >= _ADI_FROM or (self.step or 0) > stable)
        )
        slope = 2 * math.pi / survey.times.period * numbers["amplitude"] / block.unit
        settings = flow.Flow(
            implicit=implicit,
            order=self.order,
            step=self.step or (min(widest / 2, _LONGEST_STEP) if implicit else stable),
            step_is_given=self.step is not None,
            time=widest**2 / 2 + (2 / (1 - self.smoothing) if self.smoothing else 0),
            rounds=self.rounds,
            rho=self.rho,
            kappa=min(max(flow.KAPPA * slope * slope, 1e-20), 1e20),
            smoothing=self.smoothing,
        )
        rows, held = flow.with_strips(backend, survey)
        first = flow.slope_tensor(backend, fitted) if self.max_slope else None
        out = settings.run(backend, flow.linear_fill(backend, rows, held, usual), held, first, block.report)
        if survey.lacking is not None:  # mutes stay muted
            out *= flow.linear_fill(backend, backend.asarray(survey.lacking == 0), survey.known, usual) > 0.1
        return out

    @classmethod
    def examples(cls) -> Iterator[Example]:
        # Noise would let the backends' rounding pick different lags.
        for shape in ((21, 45), (7, 11, 37)):
            *lateral, time = np.indices(shape)
            age = time - sum(0.4 * x - 0.01 * x * x for x in lateral)
            data = (np.sin(0.6 * age) + 0.5 * np.sin(0.37 * age + 1)).astype(np.float32)
            known = np.random.default_rng(0).random(shape[:-1]) < 0.5
            data[2, ..., :4] = 0
            arrays = {"data": data, "known": known, "derivative": np.gradient(data, axis=0)}
            tables = 1000 if len(shape) == 2 else 2500
            yield Example(cls(), arrays, 60, tables)
            yield Example(cls(scheme="adi", rounds=2), arrays, 60, tables)
            yield Example(cls(scheme="adi", order=2, smoothing=0.5, rounds=1), arrays, 60, tables)


def _mask(values: Any) -> Mask:
    return np.array(values, bool)


def _known(block: Block) -> Mask:
    return _mask(block.backend.to_host(block.arrays["known"]))


def _known_rows(block: Block, array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])[block.arrays["known"].ravel()]


def _scatter(backend: Backend, surveys: Sequence[Survey], axis: int) -> float:
    residuals = [layers.along_layers(backend, s, axis) for s in surveys if s.derivatives[axis] is not None]
    energy = sum(dot(backend, survey.traces, survey.traces) for survey in surveys) if residuals else 0
    return sum(dot(backend, residual, residual) for residual in residuals) / energy if energy else 0.0


def _survey(block: Block, autocorrelation: Sequence[float], offset: float) -> Survey:
    rows = _known_rows(block, block.data)
    muted = traces.muted(block.backend, rows)
    missing = muted.all(axis=1)[:, None]  # a dead trace that was called known
    if block.live is not None:
        missing = missing | ~_known_rows(block, block.live)
    lacking = None
    if bool((muted | missing).any()):
        lacking = block.backend.xp.where(missing, np.float32(1), -block.backend.asarray(muted))
    derivatives = [block.arrays.get(name) for name in DERIVATIVES[: block.data.ndim - 1]]
    derivatives = [None if array is None else _known_rows(block, array) for array in derivatives]
    rows = less_offset(rows, None if lacking is None else lacking == 0, offset)
    return Survey(_known(block), rows, lacking, derivatives, autocorrelation)


@implements(Interpolate)
def interpolate(
    data: Any,
    known: Any,
    derivative: Any = None,
    *,
    where: Any = None,
    max_slope: float = Interpolate.max_slope,
    strips: bool = Interpolate.strips,
    smoothing: float = Interpolate.smoothing,
    scheme: str = Interpolate.scheme,
    order: int = Interpolate.order,
    step: float | None = None,
    rounds: int | None = None,
    rho: float = Interpolate.rho,
    backend: str | None = None,
    estimate: Estimate | None = None,
    progress: Progress = None,
) -> Any:
    """Fill missing traces along the layers, even where the known ones are aliased.

    Of all fillings, Andersson and Wittsten's is the one that looks most like a single plane wave everywhere: it
    minimises the smaller eigenvalues of the structure tensor. A scan of the time shifts between known traces, or
    measured derivatives, find the slopes first, so that it does not lock on an aliased dip. Where events cross, the
    stronger one is followed; a fault inside a gap becomes a flexure.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time). Unknown traces are never read, and may hold anything.
    known : bool array
        For each trace, whether it holds data. At least two must.
    derivative : array, or a tuple with one (or None) for each lateral axis, optional
        The derivative of the data, per trace, along the first lateral axis that is longer than 1. It has the shape of
        the data, and is read on the known traces alone.
    where : bool array, optional
        The traces to fill; the other unknown ones come back as zeros. By default all.
    max_slope : float
        The steepest slope to search for, in samples per trace of `data`. 0 turns the scan off.
    strips : bool
        Whether derivatives also fix the amplitudes beside the known traces, or give the slopes alone. The flow pins
        those neighbours, noise included; characteristics weight them by the noise that they find.
    smoothing : float
        0 keeps the known traces bit for bit. Between 0 and 1 it is the functional's weight λ on them: they are then
        soft constraints, and are denoised along the layers.
    scheme : {"auto", "characteristics", "adi", "explicit"}
        "characteristics" follows each layer to the known traces and weights them by kriging. It is usually the most
        accurate, and "auto" takes it unless `smoothing` or one of the next four options is set. The other two run
        the functional's gradient flow: ADI for wide gaps, explicit steps for narrow ones.
    order : {2, 4}
        Of the flow's finite differences.
    step : float, optional
        The flow's time step. By default half the gap, up to 16, for ADI, and just under the limit of stability for
        explicit steps. An unstable one is refused.
    rounds : int, optional
        How often the flow measures the layers anew. By default it runs one round along the scanned slopes, or with
        `max_slope=0` until the functional stops falling.
    rho : float
        The Gaussian of the flow's structure tensor, in samples.
    backend : {"cuda", "cpu", "numpy"}, optional
        By default the fastest that works.
    estimate : Estimate, optional
        From `gpufilt.estimate`. By default it is made from the known traces.
    progress : bool or function, optional
        True draws a bar; a function is called with the fraction done.

    Returns
    -------
    array
        float32, with the shape of `data`.

    References
    ----------
    Andersson and Wittsten, "A variational formulation for interpolation of seismic traces with derivative
    information".

    Examples
    --------
    >>> import numpy as np, gpufilt as gf
    >>> clean = gf.synthetic.faulted((81, 128), faults=0).clean
    >>> known = np.arange(81) % 4 == 0
    >>> bool(gf.synthetic.snr(clean, gf.interpolate(clean, known)) > 25)
    True
    """
    method = Interpolate(
        max_slope=max_slope,
        strips=strips,
        smoothing=smoothing,
        scheme=scheme,
        order=order,
        step=step,
        rounds=rounds,
        rho=rho,
    )
    arrays = method.arrays({"data": data, "known": known, "where": where, "derivative": derivative})
    return run(method, arrays.pop("data"), backend=backend, estimate=estimate, progress=progress, **arrays)
