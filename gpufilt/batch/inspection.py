"""Looking at a survey and its outputs for the report: its numbers, its doubts and its pictures."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpufilt.batch.report import Row
from gpufilt.batch.windows import present, scattered, section_axes, section_of, slabs, window
from gpufilt.batch.work import Product, Work
from gpufilt.bound import claim, resident
from gpufilt.engine import Box
from gpufilt.engine.gaps import holds_data
from gpufilt.io import Volume, read_provenance
from gpufilt.plot.panels import Panel, comparison, panel, templates
from gpufilt.plot.sections import name_of, zoomed
from gpufilt.plot.styles import style_for, titled
from gpufilt.plot.verdict import Census, Change, Doubt

_WHOLE = 1 << 22  # samples: a survey of no more is counted whole
_TRACES = 512  # that are counted of a larger one
_PIECE = (32, 2048)  # the most traces and samples of a piece in which signal is followed
_PIECES = (4, 16)  # the fewest and the most; between those, they make an eighth of the survey
_DRAWN = (640, 1600)  # the most traces and samples of the section that is drawn
_PIXELS = (300, 225)
_ZOOM = (150, 112)
_BYTES = 80  # for each sample that is drawn, as measured
_LIBRARIES, _MATPLOTLIB = 6 << 20, 32 << 20


class _Output(NamedTuple):
    product: Product
    volume: Volume
    census: Census
    change: Change


def inspect(work: Work, row: Row, memory: int | None, compact: bool = False) -> str:
    """Fill in the row's findings, and return its pictures as HTML. `memory` is the bound on the process."""
    row.found = list(dict.fromkeys(text for product in work.products for text in _summaries(product)))
    claim(_LIBRARIES + _BYTES * math.prod(_ZOOM), "checking the result")
    room = math.inf if memory is None else memory - resident() - _LIBRARIES
    samples = int(min(room / _BYTES, math.prod(_DRAWN)))
    data, census = work.data, Census()
    outputs = [_Output(product, work.open(product.path), Census(), Change()) for product in work.products]
    _count(data, census, outputs, samples)
    fullest = _follow(data, census, outputs, samples)

    row.dead, row.nulls = census.dead_share, census.null_share
    if first := next((output.change for output in outputs if output.product.filtered), None):
        lost = math.nan if census.noise else first.signal_lost
        row.removed, row.signal_lost = (x if math.isfinite(x) else None for x in (first.removed, lost))
    row.doubts += _doubts(census, outputs)
    coloured = room > _MATPLOTLIB + _BYTES * samples
    parts: Any = templates().get_template("parts.html").module
    return "".join(parts.row(*shown) for shown in _pictures(data, outputs, fullest, samples, coloured, compact))


def _summaries(product: Product) -> Iterator[str]:
    """What the filters that made a file said of their input."""

    def within(item: Any, estimated: bool) -> Iterator[str]:
        for name, part in item.items() if isinstance(item, dict) else enumerate(item if isinstance(item, list) else ()):
            if name == "summary" and estimated and isinstance(part, str):
                yield part
            elif name not in ("history", "given_estimate"):
                yield from within(part, estimated or "estimate" in str(name))

    return within(read_provenance(product.path), False)


def _recorded(data: Volume, box: Box) -> Box:
    """Where in a box the input's own traces lie: on a finer grid, others lie between them."""
    return data.locate(box)[1][:-1]


def _count(data: Volume, census: Census, outputs: list[_Output], samples: int) -> None:
    """Count the dead traces and the nulls, and measure what was removed."""
    if math.prod(data.shape) <= _WHOLE:
        boxes = list(slabs(data.shape, samples))
    elif any(volume.format == "zarr" for volume in (data, *(output.volume for output in outputs))):
        boxes = scattered(data, _PIECES[1], _PIECE[0], data.shape[-1])  # each read unpacks whole chunks
    else:
        boxes = scattered(data, _TRACES, max(data.factor), data.shape[-1])
    for box in boxes:
        before, own = data[box], _recorded(data, box)
        census.count(before[own], present(data, box)[own])
        for product, volume, counted, change in outputs:
            counted.count(after := volume[box])
            if product.filtered:
                change.compare(before, after)


def _follow(data: Volume, census: Census, outputs: list[_Output], samples: int) -> Box:
    """Follow the signal in some pieces. Returns the most central of those that have the most live traces."""
    size = (_PIECE[0], min(_PIECE[1], data.shape[-1], samples // _PIECE[0]))
    count = int(np.clip(math.prod(data.shape) / math.prod(size) / 8, *_PIECES))
    boxes, shares = scattered(data, count, *size), []
    for box in boxes:
        before = data[box]
        shares.append(holds_data(before).mean())
        before = before.reshape(-1, before.shape[-1])
        census.look_for_layers(before[holds_data(before)] if max(data.factor) > 1 else before)
        for product, volume, _, change in outputs:
            if product.filtered:
                change.follow_signal(before, volume[box].reshape(before.shape))
    return boxes[max(range(len(boxes)), key=lambda k: (shares[k], -abs(k - len(boxes) // 2)))]


def _doubts(census: Census, outputs: list[_Output]) -> Iterator[Doubt]:
    filled = any(output.change.filled and output.census.dead_share < census.dead_share / 2 for output in outputs)
    yield from census.doubts(filled=filled)
    for product, _, counted, change in () if census.empty else outputs:
        what = f'the output "{product.label}"' if len(outputs) > 1 else "the output"
        if product.filtered:
            yield from counted.doubts(what) if counted.empty else change.doubts(what, census.noise)


def _pictures(
    data: Volume, outputs: list[_Output], through: Box, samples: int, coloured: bool, compact: bool
) -> Iterator[tuple[str, list[Panel]]]:
    """Rows of panels with their headings, of a section through the box `through`."""
    along = max(section_axes(data), key=lambda axis: min(data.shape[axis], _ZOOM[0]))
    across = None if data.ndim == 2 else 1 - along
    length = min(data.shape[-1], _DRAWN[1], samples // min(_ZOOM[0], data.shape[along]))
    widths = [min(_DRAWN[0], samples // length) if axis == along else 1 for axis in range(data.ndim - 1)]
    centres = [(side.start + side.stop - 1) // 2 + 0.5 for side in through]
    box = tuple(
        window(n, centre / n, width) for n, centre, width in zip(data.shape, centres, [*widths, length], strict=True)
    )
    before = data[box]
    amplitudes = style_for(name_of(data), before)
    panels, closer = list[Panel](), list[Panel]()
    for product, volume, *_ in outputs:
        section = section_of(data, box, across, before, volume[box])
        style = style_for(product.holds or name_of(volume) or product.label, section.after)
        if not coloured:
            amplitudes, style = (
                s._replace(colours="gray") if s.colours != "gray_r" else s for s in (amplitudes, style)
            )
        if product.filtered and not panels:
            panels += comparison(section, amplitudes, _PIXELS, compact)
            if section.before.shape[1] > 2 * _PIXELS[1] and section.live.any():
                closer = comparison(zoomed(section, _ZOOM), amplitudes, _PIXELS, compact)
        elif product.holds != "removed":
            panels += (
                [] if panels else [panel(section, section.shown(section.before), "Input", amplitudes, _PIXELS, compact)]
            )
            style = amplitudes if product.filtered else style
            panels.append(panel(section, section.shown(section.after), titled(product.label), style, _PIXELS, compact))
    yield section.name, panels
    if closer:
        yield "At full resolution, where most was removed", closer
