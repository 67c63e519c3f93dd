"""The estimate: what the known traces say about the survey, and what holding some of them out decides."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from gpufilt.backends import Backend, dot
from gpufilt.engine import Numbers, Samples
from gpufilt.filters.interpolation import geometry, holdout, layers, traces, variogram
from gpufilt.filters.interpolation.blend import BANDS
from gpufilt.filters.interpolation.decision import Continuity, decide
from gpufilt.filters.interpolation.geometry import Mask
from gpufilt.filters.interpolation.holdout import Trial
from gpufilt.filters.interpolation.kriging import Floats
from gpufilt.filters.interpolation.layers import Fitter
from gpufilt.filters.interpolation.scan import STIFFNESSES
from gpufilt.filters.interpolation.survey import Survey, known_rows, survey_of
from gpufilt.filters.interpolation.trials import Gaps
from gpufilt.filters.structure.offset import less_offset, offset_of

_CLEAN = 0.075  # the misfit below which narrow gaps have nothing to gain from stiffer slopes
_LOOSER = 1.3  # stiffer slopes may raise the misfit of neighbouring known traces by this factor, and no more
_TRIAL_SAMPLES, _TRIAL_LENGTH = 1 << 20, 512  # the most in a block with trial holes, and in each of its traces


def settled(samples: Samples, known: Mask, wanted: Mask, max_slope: float) -> Numbers:
    """The numbers of the estimate."""
    backend = samples.backend
    gaps = geometry.usual_gaps(known)
    more = min(max(math.sqrt(256 / samples.shape[-1]), 1), 3)  # short traces tell less
    widths = [math.ceil(max(96, 16 * gap) if known.ndim == 1 else max(16, 6 * gap) * more) for gap in gaps]
    blocks = samples.blocks((*widths, None), count=4)
    rows = [backend.to_host(known_rows(block, block.data)).astype(float) for block in blocks]
    offset = offset_of(rows)
    rows = [less_offset(part, part != 0, offset) for part in rows]
    products = sum((traces.lagged_products(part) for part in rows), np.zeros(traces.LAGS))
    numbers: Numbers = {
        "samples": samples.shape[-1],
        "filled": int((wanted & ~known).sum()),
        "gaps": list(gaps),
        "widest_gap": geometry.widest_gap(known, wanted),
        "amplitude": samples.unit * math.sqrt(np.mean([np.mean(part**2) for part in rows] or 0)),
        "offset": samples.unit * offset,
        "scatter": [0.0] * known.ndim,
        "autocorrelation": (products / products[0] if products[0] else np.eye(traces.LAGS)[0]).tolist(),
    }
    del rows
    surveys = [survey_of(block, numbers) for block in blocks]
    numbers["scatter"] = [_scatter(backend, surveys, axis) for axis in range(known.ndim)]
    surveys = [replace(survey, scatter=numbers["scatter"]) for survey in surveys]
    fitters = [Fitter(backend, survey, max_slope) for survey in surveys]
    scanned = [(float(s.misfit), float(s.energy)) for f in fitters for s in f.shifts(STIFFNESSES[0]) if s]
    scanned.append((1e-31, 1e-30))
    numbers["misfit"] = sum(part for part, _ in scanned) / sum(energy for _, energy in scanned)
    flexible = [(fitter.survey, fitter.layers(STIFFNESSES[0], numbers)) for fitter in fitters]
    variograms = [np.zeros((0, 3))] * known.ndim
    for axis, pair, skip in itertools.product(range(known.ndim), flexible, (1, 2)):
        variograms[axis] = np.vstack(
            [variograms[axis], variogram.variogram(backend, *pair, axis, numbers["misfit"], skip)]
        )
    covariance = variogram.fitted_covariance(variograms, gaps)
    numbers |= {"smoothness": covariance.smoothness, "lengths": list(covariance.lengths)}
    return numbers | _held_out(samples, Gaps.of(known, wanted), fitters, numbers, max_slope)


def _trials(
    samples: Samples, gaps: Gaps, surveys: Sequence[Survey], numbers: Numbers, max_slope: float
) -> tuple[list[Trial], list[Trial]]:
    """Those that thin the `surveys` out, and those with holes. The first also stand in where no hole fits."""
    thinned, holed = [], []
    length = min(_TRIAL_SAMPLES // math.prod(map(min, gaps.block(), samples.shape)), _TRIAL_LENGTH)
    for block in samples.blocks((*gaps.block(), length), count=4) if gaps.hole else ():
        survey = survey_of(block, numbers)
        if (held := gaps.holed(survey.known)).any() and (survey.known & ~held).any():
            holed.append(Trial(samples.backend, survey, held, numbers, max_slope))
    for survey in surveys if gaps.narrow or (gaps.hole and not holed) else ():
        if (held := gaps.thinned(survey.known)).any() and (survey.known & ~held).any():
            wider = {**numbers, "gaps": geometry.usual_gaps(survey.known & ~held)}
            thinned.append(Trial(samples.backend, survey, held, wider, max_slope))
    return thinned, holed


def _held_out(samples: Samples, gaps: Gaps, fitters: Sequence[Fitter], numbers: Numbers, max_slope: float) -> Numbers:
    """The choices that the hold-out makes, and its scores."""
    thinned, holed = _trials(samples, gaps, [fitter.survey for fitter in fitters], numbers, max_slope)
    axis = int(np.argmax(numbers["gaps"]))

    @functools.cache
    def differences(stiffness: int, skip: int) -> Floats:
        pairs = ((f.survey, f.layers(STIFFNESSES[stiffness], numbers)) for f in fitters)
        found = (variogram.by_band(samples.backend, *pair, axis, numbers["misfit"], skip) for pair in pairs)
        return sum(found, np.full((2, len(BANDS)), 1e-30))

    # Trial gaps may be too wide for any slopes. Stiff ones then win, though they miss folds that the known traces show.
    allowed = [0]
    decimated = gaps.narrow and gaps.step > 1
    worthwhile = holed or (thinned and numbers["misfit"] > _CLEAN)
    for n in range(1, len(STIFFNESSES) - (not holed) if worthwhile else 0):
        if decimated and differences(n, 1)[0].sum() > _LOOSER * differences(0, 1)[0].sum():
            break
        allowed.append(n)
    stiffness = holdout.best_stiffness([thinned, holed], allowed)
    if gaps.hole and not gaps.narrow and not holed:  # untested, stiff slopes are the ones that draw no false features
        stiffness = 1
    near, far = (differences(stiffness, skip) for skip in (1, 2))
    known = Continuity(near[1], near[0] / near[1], far[0] / far[1], numbers["gaps"][axis])
    blend, scores = decide(holdout.outcome([*thinned, *holed], stiffness), known, numbers)
    return {"stiffness": stiffness, "blend": asdict(blend), "hold_out": scores}


def _scatter(backend: Backend, surveys: Sequence[Survey], axis: int) -> float:
    residuals = [layers.along_layers(backend, s, axis) for s in surveys if s.derivatives[axis] is not None]
    energy = sum(dot(backend, survey.traces, survey.traces) for survey in surveys) if residuals else 0
    return sum(dot(backend, residual, residual) for residual in residuals) / energy if energy else 0.0
