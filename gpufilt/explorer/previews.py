"""Running a recipe on just the part in view, with the halos and the estimates that the full run has."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from cachetools import LRUCache

from gpufilt.backends import Backend
from gpufilt.bound import bounded_memory
from gpufilt.engine import Estimate
from gpufilt.engine.options import checked_number
from gpufilt.engine.progress import part_of
from gpufilt.engine.recipes.preview import Preview
from gpufilt.engine.recipes.recipe import Recipe
from gpufilt.engine.tiles import extent, size, within
from gpufilt.explorer.cancelling import Work, stoppable
from gpufilt.explorer.colours import scale_for
from gpufilt.explorer.controls import recipe_for
from gpufilt.explorer.cuts import View
from gpufilt.explorer.frames import SPARE, Answer, Picture, compared, described_view, read_marked, view_for
from gpufilt.io import Volume
from gpufilt.io.axes import Box

# The samples, halos included, that a preview filters without asking first.
UNASKED = {"numpy": 4_000_000, "cpu": 16_000_000, "cuda": 200_000_000}
_SPARE = 64  # traces that are filtered for each one in view, where smaller boxes would only add halos
_LARGEST = 32_000_000  # samples, halos included, of a box that is read at once
_KEPT = 64 << 20  # bytes of results
_NEIGHBOURS = (16, 8, 4)  # so many lines are filtered together, if that is at most
_NEARLY_FREE = 1.1  # times the work for one


class Previews:
    """Answers the page's requests for previews, within `memory` bytes for the whole process. One thread uses it."""

    def __init__(self, volume: Volume, backend: Backend, memory: int | None = None) -> None:
        self.volume, self.memory = volume, memory
        self._work = Work()
        self._backend = stoppable(backend, lambda: self._work.check())
        self._last: tuple[Recipe, Preview] | None = None
        self._estimates: LRUCache[str, Estimate] = LRUCache(64)
        self._results: LRUCache[Any, list[Picture]] = LRUCache(_KEPT, getsizeof=lambda r: sum(a.nbytes for a in r))

    def frame(self, request: Mapping[str, Any], work: Work) -> Answer:
        """The view before and after the "step" of the "steps" that the request names, for one of its results.

        Unless the request is "patient", a view that takes much work gets a question for the user instead.
        """
        self._work = work
        step = checked_number("the step", request.get("step", 0), most=max(len(request["steps"]) - 1, 0), whole=True)
        recipe = recipe_for(request["steps"], step)
        with bounded_memory(self.memory), warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", UserWarning)
            work.begin("Measuring the survey")
            preview = self._preview(recipe)
            results = preview.results(step)
            chosen = min(checked_number("the result", request.get("result", 0), whole=True), len(results) - 1)
            like = results[chosen].like
            grid, view = _view_on(like, self.volume, request)
            gather = int(view.traces[0, 0]) if like.prestack and request.get("axis", 0) == 0 else None
            estimates = preview.estimates(step, work.report, gather)
            self._estimates.update(zip(_keys(recipe, estimates=True), estimates, strict=False))
            trial = _Trial(preview, step, _keys(recipe)[step], self._results, gather)
            if not request.get("patient") and (question := _question(trial, view, UNASKED[self._backend.name])):
                return Answer(question)
            work.begin("Filtering")
            after = trial.picture(view, chosen, work)
            remarks = preview.remarks(step, gather)
        before = view.picture(lambda box: read_marked(like, box), SPARE * (view.cut.traces is not None))
        after[np.isnan(before) & ((after == 0) | (like.outline is None))] = np.nan  # unless a step filled the gaps
        name = recipe.steps[step]["filter"].replace("_", " ")
        facts = {
            **described_view(view, grid),
            **compared(view, before, after),
            "name": like.name if like.name != self.volume.name else name,
            "results": [result.label for result in results],
            "scale": None
            if like.name == self.volume.name and _same_size(before, after)
            else scale_for(like.name, after),
            "remarks": list(dict.fromkeys([*remarks, *(str(warning.message) for warning in warned)])),
        }
        return Answer(facts, [before, after])

    def prepare(self, request: Mapping[str, Any], work: Work) -> Answer:
        """Make the estimates of some "steps" that the user is likely to ask for next."""
        self._work, recipe = work, Recipe(request["steps"])
        with bounded_memory(self.memory):
            work.begin("Measuring the survey")
            self._estimates.update(zip(_keys(recipe, estimates=True), self._preview(recipe).estimates(), strict=True))
        return Answer({})

    def _preview(self, recipe: Recipe) -> Preview:
        """Turning a knob keeps every estimate that does not depend on it. Gathers have one each, and keep none."""
        if self._last is None or self._last[0] != recipe:
            self._last = None
            known = [] if self.volume.prestack else [self._estimates.get(key) for key in _keys(recipe, estimates=True)]
            self._last = recipe, Preview(recipe, self.volume, self._backend, known)
        return self._last[1]


@dataclasses.dataclass
class _Trial:
    """One step of a preview. `kept` holds the results of boxes, under the `key` of the steps that made them."""

    preview: Preview
    step: int
    key: str
    kept: LRUCache[Any, list[Picture]]
    gather: int | None

    def cost(self, box: Box) -> int:
        """The samples that are filtered for a box, halos included."""
        return 0 if self._found(box) else self.preview.work(box, self.step, self.gather)

    def picture(self, view: View, result: int, work: Work) -> Picture:
        total, done = max(sum(self.cost(box) for box, *_ in view.pieces(_SPARE)), 1), 0

        def computed(box: Box) -> Picture:
            nonlocal done
            if found := self._found(box):
                return self.kept[self.key, found][result][within(box, _box(found))]
            values = np.empty(extent(box), np.float32)
            for part in self._parts(box):
                cost, wider = self.cost(part), self._widened(part)
                arrays = self.preview.compute(
                    wider, self.step, part_of(work.report, done / total, (done + cost) / total)
                )
                values[within(part, box)] = arrays[result][within(part, wider)]
                if sum(array.nbytes for array in arrays) <= self.kept.maxsize:
                    self.kept[self.key, tuple((s.start, s.stop) for s in wider)] = arrays
                done += cost
            return values

        return view.picture(computed, _SPARE)

    def _found(self, box: Box) -> Sequence[tuple[int, int]] | None:
        """The ends of a kept box that holds this one."""
        boxes = (ends for key, ends in self.kept if key == self.key)
        holding = (e for e in boxes if all(a <= s.start and s.stop <= b for (a, b), s in zip(e, box, strict=True)))
        return next(holding, None)

    def _parts(self, box: Box) -> Iterator[Box]:
        """The box, cut across its longest lateral axis until each part is small enough to read with its halo."""
        axis = int(np.argmax(extent(box)[:-1]))
        middle = (box[axis].start + box[axis].stop) // 2
        halves = [
            (*box[:axis], part, *box[axis + 1 :]) for part in np.s_[box[axis].start : middle, middle : box[axis].stop]
        ]
        if self.cost(box) > _LARGEST and size(halves[0]) and self.cost(halves[0]) < 0.8 * self.cost(box):
            for half in halves:
                yield from self._parts(half)
        else:
            yield box

    def _widened(self, box: Box) -> Box:
        """A box of one line or slice, with the neighbours that a wide halo makes nearly free, for stepping to them."""
        if 1 not in extent(box):
            return box
        axis = extent(box).index(1)
        for count in _NEIGHBOURS:
            first = box[axis].start // count * count
            stop = min(first + count, self.preview.results(self.step)[0].like.shape[axis])
            wider = (*box[:axis], slice(first, stop), *box[axis + 1 :])
            if self.cost(wider) <= _NEARLY_FREE * self.cost(box) and 8 * size(wider) < self.kept.maxsize:
                return wider
        return box


def _box(ends: Sequence[tuple[int, int]]) -> Box:
    return tuple(slice(*pair) for pair in ends)


def _question(trial: _Trial, view: View, most: int) -> dict[str, Any] | None:
    """What to ask if a view costs more than `most` samples, with a "window" in its middle that costs less."""

    def cost(view: View) -> int:
        return sum(trial.cost(box) for box, *_ in view.pieces(_SPARE))

    if (whole := cost(view)) <= most:
        return None
    smaller = (view.middle(0.75**n) for n in range(1, 32))
    fitting = next((part for part in smaller if cost(part) <= most / 2 and min(part.shape) >= 16), None)
    words = f"To preview all that is in view, {whole / 1e6:,.0f} million samples must be filtered, halos included."
    return {"question": f"{words} That may take a while.", "window": fitting and fitting.window()}


def _view_on(like: Volume, volume: Volume, request: Mapping[str, Any]) -> tuple[Volume, View]:
    """The view on the grid of a result, which may be finer than the survey's; and that grid in the survey's numbers."""
    factors = [(fine - 1) // max(n - 1, 1) or 1 for fine, n in zip(like.shape, volume.shape, strict=True)]
    view_for(volume, request)  # checks the request
    axes = zip(volume.axes, like.shape, factors, strict=True)
    grid = dataclasses.replace(like, axes=tuple(dataclasses.replace(a, size=n, step=a.step / f) for a, n, f in axes))
    if corners := request.get("corners"):
        return grid, view_for(grid, {**request, "corners": (np.round(corners) * factors[:2]).tolist()})
    index = request.get("index", 0) * factors[int(request.get("axis", 0))] if volume.ndim == 3 else 0
    return grid, view_for(grid, {**request, "index": index})


def _keys(recipe: Recipe, estimates: bool = False) -> list[str]:
    """For each step, text that changes with all that its result depends on, or with all that its estimate does."""
    keys: list[str] = []
    earlier: list[Any] = []
    for step in recipe._checked:
        options = sorted((name, v) for name, v in step.options.items() if v != step.kind.parameters[name].default)
        settling = [(name, value) for name, value in options if step.kind.parameters[name].settles]
        keys.append(repr([*earlier, (step.kind.name, step.inputs, settling if estimates else options)]))
        earlier.append((step.kind.name, step.inputs, options))
    return keys


def _same_size(before: Picture, after: Picture) -> bool:
    """Whether one colour scale suits both. It does unless a step, such as a gain, changes the size of the values."""
    sizes = [
        np.abs(picture[np.isfinite(picture)]).mean(dtype=float) if np.isfinite(picture).any() else 0
        for picture in (before, after)
    ]
    return bool(not all(sizes) or 1 / 50 < sizes[1] / sizes[0] < 4)
