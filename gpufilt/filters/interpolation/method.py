"""Trace interpolation as a filter: its options, its estimate, and the public function."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from gpufilt.backends import Array
from gpufilt.engine import (
    Block,
    Choice,
    Estimate,
    Example,
    Input,
    Method,
    Needs,
    Number,
    Numbers,
    Output,
    Progress,
    Samples,
    Several,
    Size,
    Switch,
    implements,
)
from gpufilt.engine.kinds import is_volume
from gpufilt.engine.vetting import blaming
from gpufilt.filters.interpolation import characteristics, flow, grid, layers, report, schemes
from gpufilt.filters.interpolation.blend import Blend
from gpufilt.filters.interpolation.geometry import Mask
from gpufilt.filters.interpolation.neighbourhood import farthest
from gpufilt.filters.interpolation.scan import STIFFNESSES, Stiffness
from gpufilt.filters.interpolation.settling import settled
from gpufilt.filters.interpolation.survey import DERIVATIVES, Survey, on_host, survey_of

_FLOW_OPTIONS = ("smoothing", "order", "step", "rounds", "rho")
_LONGEST_STEP = 16  # of ADI: 30 was stable on a rough field section, and 75 was not
_ADI_FROM = 5  # the gap from which ADI is the faster scheme


def _check_order(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer) or value not in (2, 4):
        raise ValueError(f"{name} must be 2 or 4, not {value!r}")
    return int(value)


class Interpolate(Method):
    """Fill dead and missing traces along the layers, or make the grid finer."""

    command_help = (
        "Only traces inside the survey's outline are filled. In SEG-Y and SU they get line numbers, coordinates, and"
        " a 1 in bytes 239-240 (except in SEG-Y revision 2). Known traces are held out to decide how, and the command"
        " reports how well they were predicted."
    )
    mask = "known"
    inputs = (
        Input("data"),
        Input("known", layout="traces", boolean=True, required=True, flag=None),
        Input("where", layout="traces", boolean=True, flag=None),
        Input(
            DERIVATIVES[0], "the measured change from trace to trace of a line, or from inline to inline", unit="data"
        ),
        Input(DERIVATIVES[1], "the measured change from crossline to crossline of a cube", unit="data"),
    )

    def check(self) -> None:
        if self.scheme == "characteristics" and (given := self._flow_options()):
            raise ValueError(f"{given[0]} is for the schemes 'adi' and 'explicit', not for 'characteristics'")

    def _flow_options(self) -> list[str]:
        return [name for name in _FLOW_OPTIONS if getattr(self, name) != getattr(Interpolate, name)]

    def _flows(self) -> bool:
        return self.scheme in ("adi", "explicit") or bool(self._flow_options())

    def fades(self) -> bool:
        """Whether the hold-out's blend is used."""
        return self.scheme == "auto" and not self._flows()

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
        arrays = {**super().arrays(given), **dict(zip(DERIVATIVES, derivatives, strict=False))}
        if is_volume(arrays["data"]):
            return arrays
        arrays = grid.on_final_grid(cls.inputs, arrays, given.get("factor", 1))
        return grid.without_wide_holes(arrays, given["max_gap"]) if given.get("max_gap") else arrays

    @classmethod
    def arrange(cls, sources: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        return grid.on_refined_volume(sources, given.get("factor", 1), given.get("max_gap"))

    @classmethod
    def variant(cls, given: Mapping[str, Any]) -> type[Method]:
        return WithConfidence if given.get("confidence") else cls

    def remark(self, estimate: Callable[[], Estimate], volume: Any) -> str:
        present, numbers = volume.present, estimate()
        counts = f"filled {int((present & ~volume.live).sum()):,} of {int(present.sum()):,} traces"
        with blaming(numbers):
            return f"{counts}; {report.hold_out_scores(numbers.numbers)}{' of a typical gather' * volume.prestack}"

    def warn(self, estimate: Estimate, stacklevel: int) -> None:
        with blaming(estimate):
            report.warn_of_wide_gaps(estimate.numbers, self.fades(), stacklevel + 1)

    def outputs(self) -> tuple[Output, ...]:
        return (Output("interpolated", missing="filled", keeps_live=self.smoothing == 0, holds=""),)

    def settle(self, samples: Samples) -> Numbers:
        backend = samples.backend
        known = on_host(backend, samples.whole("known"))
        wanted = on_host(backend, samples.whole("where")) if samples.has("where") else ~known
        if known.sum() < 2 and (not samples.has("where") or (wanted & ~known).any()):
            raise ValueError(f"interpolation needs at least two known traces, not {known.sum()}")
        if samples.ndim == 2 and samples.has(DERIVATIVES[1]):
            raise ValueError("a line or a gather has one lateral axis, so it takes no crossline derivative")
        self._explicit_step(samples.ndim)
        return settled(samples, known, wanted, self.max_slope)

    def needs(self, numbers: Numbers, ndim: int) -> Needs:
        stiffness = _stiffness(numbers)
        smoothed = math.ceil(2 * max(stiffness.along, stiffness.across * (ndim == 3)))
        halo = [n + smoothed + (math.ceil(2 * self.rho) if self._flows() else 0) for n in farthest(numbers)]
        memory = (30 if ndim == 2 else 38) if self._flows() else 13 + 4 * np.count_nonzero(numbers["scatter"])
        memory += 150 * (ndim - 1) ** 2 / numbers["samples"]  # the tables for each trace
        return Needs((*halo, 0), memory=float(memory + len(self.outputs()) - 1), whole_traces=True)

    def apply(self, block: Block, numbers: Numbers) -> Array | tuple[Array, ...]:
        backend, xp = block.backend, block.backend.xp
        known = on_host(backend, block.arrays["known"])
        targets = ~known
        if "where" in block.arrays:
            targets &= on_host(backend, block.arrays["where"])
        if len(self.outputs()) > 1 and "blend" not in numbers:
            raise ValueError("the estimate is from an earlier release, and cannot give a confidence; make a new one")
        if known.any() and (targets.any() or self.smoothing):
            out, *confidence = self._filled(block, numbers, targets)
        else:
            out, *confidence = self._unfilled(block)
        if block.live is not None:
            xp.copyto(out, np.float32("nan"), where=block.arrays["known"][..., None] & ~block.live)
        return (out, *confidence) if confidence else out

    def _unfilled(self, block: Block) -> list[Array]:
        """The outputs with the known traces alone."""
        results = [block.data.copy()]
        if len(self.outputs()) > 1:
            results.append(block.backend.empty(block.data.shape))
            results[1][...] = 1 if block.live is None else block.live
        return results

    def _filled(self, block: Block, numbers: Numbers, targets: Mask) -> list[Array]:
        backend, survey = block.backend, survey_of(block, numbers)
        fitted = layers.Fitter(backend, survey, self.max_slope).layers(_stiffness(numbers), numbers)
        share = 0.1 if self._flows() else 0.4
        block.report(share)
        if not self.strips:
            survey = survey.without_derivatives()
        results = self._unfilled(block)
        if targets.any() and (len(results) > 1 or not self._flows()):
            self._by_characteristics(
                block.step(share, share if self._flows() else 1), numbers, survey, fitted, targets, results
            )
        written = targets
        if self._flows():
            written = survey.known | targets
            del results[0]
            results.insert(0, self._by_flow(block.step(share, 1), numbers, survey, fitted))
            results[0] *= backend.asarray(written)[..., None]
        if offset := numbers.get("offset", 0) / block.unit:
            shifted = backend.asarray(written, np.bool_)[..., None]
            if survey.lacking is not None:  # mutes stay muted
                unmuted = flow.linear_fill(
                    backend, backend.asarray(survey.lacking == 0), survey.known, max(numbers["gaps"])
                )
                shifted = shifted & ((results[0] != 0) | (unmuted > 0.9))
            results[0] += np.float32(offset) * shifted
        return results

    def _by_characteristics(
        self, block: Block, numbers: Numbers, survey: Survey, fitted: layers.Layers, targets: Mask, results: list[Array]
    ) -> None:
        """Write the traces in `targets` into the results. An estimate from before the hold-out has no blend."""
        backend, times = block.backend, survey.times
        blend = Blend.of(numbers) if "blend" in numbers else None
        out, *confidence = (result.reshape(targets.size, -1) for result in results)
        done, count = 0, int(targets.sum())
        for predicted in characteristics.predictions(backend, survey, fitted, targets, numbers):
            rows = backend.asarray(predicted.targets, np.int32)
            out[rows] = blend.mixed(backend, predicted, times) if blend and self.fades() else predicted.ways[0]
            if blend and confidence:
                confidence[0][rows] = blend.confidence(backend, predicted, times)
            done += len(rows)
            block.report(done / count)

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
            yield Example(WithConfidence(), arrays, 60, tables + 500)  # the blend's further sets of weights
            yield Example(cls(scheme="adi", rounds=2), arrays, 60, tables)
            yield Example(cls(scheme="adi", order=2, smoothing=0.5, rounds=1), arrays, 60, tables)


class WithConfidence(Interpolate):
    """The same filter, and the same estimate, with a second result."""

    def outputs(self) -> tuple[Output, ...]:
        return (*super().outputs(), Output("confidence", power=0, missing="filled"))


def _stiffness(numbers: Numbers) -> Stiffness:
    if (index := numbers.get("stiffness", 0)) not in range(len(STIFFNESSES)):
        raise ValueError(f"the estimate has a stiffness that this release lacks ({index}); make a new one")
    return STIFFNESSES[int(index)]


@implements(Interpolate)
def interpolate(
    data: Any,
    known: Any = None,
    derivative: Any = None,
    *,
    factor: Annotated[int | Sequence[int], Several(checker=grid.checked_factor, arranges=True)] = 1,
    where: Any = None,
    max_gap: Annotated[Size | None, Number("width", least=1, whole=True, arranges=True)] = None,
    confidence: Annotated[bool, Switch(arranges=True)] = False,
    max_slope: Annotated[float, Number(most=50)] = 2.0,
    strips: Annotated[bool, Switch(settles=False)] = True,
    smoothing: Annotated[float, Number(most=0.99, settles=False)] = 0.0,
    scheme: Annotated[str, Choice(("auto", "characteristics", "adi", "explicit"), settles=False)] = "auto",
    order: Annotated[int, Several(checker=_check_order, settles=False)] = 4,
    step: Annotated[float | None, Number(least=0.001, settles=False)] = None,
    rounds: Annotated[int | None, Number(least=1, whole=True, settles=False)] = None,
    rho: Annotated[Size, Number("width", least=0.5, most=1000.0, settles=False)] = 3.0,
    backend: str | None = None,
    estimate: Estimate | None = None,
    progress: Progress = None,
) -> Any:
    """Fill missing traces along the layers, even where the known ones are aliased.

    Each sample is a weighted sum of the known traces where its own layer crosses them. Some known traces are held out
    in the pattern of the gaps, and they decide how smooth the slopes are and, for each frequency band and distance
    from the data, which weights to use. What cannot be predicted fades, and a warning says when that is more than
    half. `gpufilt.estimate` gives the count of filled traces and the hold-out's SNR. Where events cross, the stronger
    one is followed; a fault inside a gap becomes a flexure.

    Parameters
    ----------
    data : array
        (trace, time) or (inline, crossline, time). Unknown traces are never read, and may hold anything.
    known : bool array, optional
        For each trace, whether it holds data. At least two must. By default those do that have a sample that is
        neither zero nor NaN.
    derivative : array, or a tuple with one (or None) for each lateral axis, optional
        The derivative of the data, per trace, along the first lateral axis that is longer than 1. It has the shape of
        the data, and is read on the known traces alone.
    factor : int, or one for each lateral axis
        Makes the grid finer: n traces become (n - 1) * factor + 1. The other arrays stay on the grid of `data`.
    where : bool array, optional
        The traces to fill; the other unknown ones come back as zeros. By default all, or in a volume all inside
        its outline.
    max_gap : int, optional
        Holes that are wider than this many traces of the result in every direction are left unfilled.
    confidence : bool
        Give a second result, the confidence: how far each sample can be trusted, from 0 to 1.
    max_slope : float
        The steepest slope to search for, in samples per trace of the result. 0 turns the scan off.
    strips : bool
        Whether derivatives also fix the amplitudes beside the known traces, or give the slopes alone. The flow pins
        those neighbours, noise included; characteristics weight them by the noise that they find.
    smoothing : float
        0 keeps the known traces bit for bit. Between 0 and 1 it is the functional's weight λ on them: they are then
        soft constraints, and are denoised along the layers.
    scheme : {"auto", "characteristics", "adi", "explicit"}
        "characteristics" follows each layer to the known traces and weights them by kriging. "auto" blends that with
        other weights as the hold-out decides, unless `smoothing` or one of the next four options is set. The other
        two run the gradient flow of Andersson and Wittsten's functional: ADI for wide gaps, explicit steps for narrow
        ones.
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
    estimate : Estimate, optional
        From `gpufilt.estimate`. By default it is made from the known traces.

    Returns
    -------
    filled : array
        float32, with the shape of `data` or of the finer grid.
    confidence : array, only if asked for
        For each sample, the share of the true energy that "auto" is expected to predict, from 0 to 1. It is 1 on the
        known traces.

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
    >>> fine, confidence = gf.interpolate(clean[::4], factor=4, confidence=True)
    >>> fine.shape, bool(confidence.mean() > 0.9)
    ((81, 128), True)
    """
