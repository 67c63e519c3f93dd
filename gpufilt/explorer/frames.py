"""Reading what is in view: the samples of each volume that is shown, the horizons, and the spectra."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache
from numpy.typing import NDArray

from gpufilt.engine.options import checked_number
from gpufilt.explorer.cancelling import Work
from gpufilt.explorer.cuts import View, axis_cut, path_cut
from gpufilt.explorer.survey import Survey, described_axis
from gpufilt.io import Volume
from gpufilt.io.axes import Axis, Box

Picture = NDArray[np.float32]

SLICE_TRACES = 1 << 17  # that a time slice reads unless it is told to read all. Each costs as much as a whole trace.
_SLAB = 16  # samples that are kept of each trace that a time slice reads, so that stepping up and down reads nothing
_KEPT = 96 << 20  # bytes
SPARE = 8  # so many traces are read in the time that it takes to ask for one
_SPECTRUM_TRACES = 128


class Answer(NamedTuple):
    """What goes to the page: facts that JSON can hold, and pictures of the size that the facts state."""

    facts: dict[str, Any]
    pictures: Sequence[Picture] = ()


def view_for(volume: Volume, request: Mapping[str, Any]) -> View:
    """The view that a request describes by its "corners" or its "axis" and "index", its "window" and its "pixels"."""
    corners = request.get("corners")
    cut = path_cut(volume, corners) if corners else axis_cut(volume, request.get("axis", 0), request.get("index", 0))
    return View.of(cut, request.get("window"), request.get("pixels", 2000))


class Reader:
    """Answers the page's requests for pictures of the open files. One thread uses it."""

    def __init__(self, survey: Survey, kept: int = _KEPT) -> None:
        self.survey = survey
        self._slabs: LRUCache[Any, Picture] = LRUCache(kept, getsizeof=lambda slab: slab.nbytes)

    def frame(self, request: Mapping[str, Any], work: Work) -> Answer:
        """The view of the survey and of the "volumes" that the request lists. One of them may be "compared" with it."""
        survey, view = self.survey, view_for(self.survey.volume, request)
        whole = view
        if not request.get("thorough"):
            view = view.within(SLICE_TRACES)
        last = len(survey.volumes) - 1
        numbers = [checked_number("a volume's number", n, most=last, whole=True) for n in request.get("volumes", ())]
        work.begin("Reading")
        pictures = {n: self._picture(n, view, work) for n in dict.fromkeys([0, *numbers])}
        facts = {
            **described_view(view, survey.volume),
            "volumes": list(pictures),
            "thinned": view != whole,
            "horizons": [_horizon_line(horizon, view) for horizon in survey.horizons.values()],
            **compared(view, pictures[0], pictures.get(request.get("compared") or -1)),
        }
        return Answer(facts, list(pictures.values()))

    def _picture(self, number: int, view: View, work: Work) -> Picture:
        volume, spare = self.survey.volumes[number], SPARE if view.cut.traces is not None else 0
        boxes, done = sum(1 for _ in view.pieces(spare)), 0

        def read(box: Box) -> Picture:
            nonlocal done
            work.report(done / boxes)
            done += 1
            return read_marked(volume, box) if spare else self._from_slab(number, box)

        return view.picture(read, spare)

    def _from_slab(self, number: int, box: Box) -> Picture:
        first = box[-1].start // _SLAB * _SLAB
        key = (number, first, *((part.start, part.stop) for part in box[:-1]))
        if (slab := self._slabs.get(key)) is None:
            slab = read_marked(self.survey.volumes[number], (*box[:-1], slice(first, first + _SLAB)))
            if slab.nbytes <= self._slabs.maxsize:
                self._slabs[key] = slab
        return slab[..., box[-1].start - first, None]


def read_marked(volume: Volume, box: Box) -> Picture:
    """A box in which missing and dead traces are NaN, so that the page can tell them from zeros."""
    values = volume.read(box)
    if not values.any(axis=-1).all():
        values[~volume.crop(box).present] = np.nan
    return values


def described_view(view: View, volume: Volume) -> dict[str, Any]:
    """The axes of the whole cut and of the part in view, and for a section the place of each column."""
    cut, vertical = view.cut, view.cut.traces is not None
    facts = {
        "title": cut.title,
        "vertical": vertical,
        "x": described_axis(cut.x),
        "y": described_axis(cut.y, vertical),
        "columns": _grid(cut.x, view.columns),
        "rows": _grid(cut.y, view.rows),
    }
    return facts | ({"traces": view.traces.T, "places": volume.coordinates(*view.traces.T)} if vertical else {})


def _grid(axis: Axis, span: range) -> dict[str, float]:
    start, step = axis.start + span.start * axis.step, span.step * axis.step
    return {"start": float(start), "step": float(step), "size": len(span), "every": span.step}


def compared(view: View, before: Picture, after: Picture | None) -> dict[str, Any]:
    """The "spectra" of a section, in dB below the peak of the first; and the share of the RMS that was "removed"."""
    pictures, facts = [before] if after is None else [before, after], dict[str, Any]()
    known = np.logical_and.reduce([np.isfinite(picture) for picture in pictures])
    parts = [np.where(known, picture, 0) for picture in pictures]
    peak = max(float(np.abs(part).max()) for part in parts)
    if not peak:
        return facts
    parts = [part / np.float32(peak) for part in parts]
    if after is not None:
        parts.append(parts[0] - parts[1])
        if size := float(np.square(parts[0]).sum()):
            facts["removed"] = (float(np.square(parts[2]).sum()) / size) ** 0.5
    if view.cut.traces is not None and len(view.rows) >= 8:
        some = np.array([part[:: -(-len(part) // _SPECTRUM_TRACES)] for part in parts], float)
        some = (some - some.mean(axis=-1, keepdims=True)) * np.hanning(len(view.rows))
        power = np.sum(np.abs(np.fft.rfft(some)) ** 2, axis=1)
        if top := power[0].max():
            step, label = _frequency_axis(view.cut.y)
            frequencies, levels = np.fft.rfftfreq(len(view.rows), step), 10 * np.log10(power / top + 1e-12)
            facts["spectra"] = {"label": label, "frequencies": frequencies, "levels": levels.round(2)}
    return facts


def _frequency_axis(vertical: Axis) -> tuple[float, str]:
    axis = vertical.standard()
    labels = {"ms": "Frequency (Hz)", "m": "Wavenumber (1/km)", "ft": "Wavenumber (1/kft)"}
    return (abs(axis.step) / 1000, labels[axis.unit]) if axis.unit in labels else (1.0, "Cycles per sample")


def _horizon_line(horizon: NDArray[np.float64], view: View) -> list[Any]:
    """The x and the y of a horizon's line, with NaN in its gaps. On a slice it is the contour at that time."""
    cut = view.cut
    if cut.traces is not None:
        columns, rows = np.array(view.columns), horizon[tuple(view.traces.T)]
    elif min(view.shape) < 2:
        return [[], []]
    else:
        from contourpy import contour_generator

        surface = horizon[np.ix_(view.rows, view.columns)]
        lines: Any = contour_generator(view.columns, view.rows, surface, line_type="Separate").lines(cut.sample)
        gap = np.full((1, 2), np.nan)
        columns, rows = np.concatenate([gap, *(part for line in lines for part in (line, gap))]).T
    return [cut.x.start + columns * cut.x.step, cut.y.start + rows * cut.y.step]
