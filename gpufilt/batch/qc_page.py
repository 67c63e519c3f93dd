"""The page of `gpufilt qc`: what differs between two versions of a survey, in pictures and in words."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpufilt.batch.matching import distance_apart
from gpufilt.batch.scan import Scan, Versions
from gpufilt.batch.windows import map_placement, scattered, section_axes, section_of, window
from gpufilt.bound import claim, resident
from gpufilt.engine.recipes.steps import filters_by_name
from gpufilt.io import Volume, read_provenance
from gpufilt.io.provenance import version
from gpufilt.plot import Section
from gpufilt.plot.likeness import RELATED, Likeness, likeness
from gpufilt.plot.panels import Panel, comparison, panel, percent, templates
from gpufilt.plot.sections import axis_label, input_style, most_removed, name_of
from gpufilt.plot.signal import Signal
from gpufilt.plot.styles import kind_of, style_for
from gpufilt.plot.verdict import LEAKED, Doubt

VERSION = 1
_SCANNED = 1 << 28  # samples: of a larger cube, only some lines are read
_FEWEST_LINES = 60
_SECTION = (800, 2000)  # the most traces and samples of one that is drawn
_PIXELS = (520, 520)
_ZOOM = (200, 200)
_BYTES, _LIBRARIES = 200, 110 << 20  # as measured: for each sample of a section, and once
_SLIGHT = 0.05  # of the signal
_SMOOTHING = 7  # bins, over which the map of leaked signal is averaged


@dataclass
class Page:
    """The verdict, and what it rests on."""

    headline: str = ""
    doubts: list[Doubt] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    sections: list[tuple[str, list[Panel]]] = field(default_factory=list)
    charts: dict[str, str] = field(default_factory=dict)

    def html(self, title: str) -> bytes:
        """One file that needs no other."""
        made = {"version": VERSION, "release": version(), "date": time.strftime("%Y-%m-%d at %H:%M")}
        return templates().get_template("qc.html").render(title=title, **made, **vars(self)).encode(errors="replace")


def compare_files(
    before: Volume,
    after: Volume,
    *,
    horizon: Any = None,
    gain: float | None = None,
    every: int | None = None,
    memory: int | None = None,
    report: Callable[[float], None] = lambda _: None,
) -> Page:
    """Compare two volumes on one grid.

    `horizon` has a sample index for each trace. `gain` overrules the factor that is found between the two, and `every`
    the step between the lines that are read. `memory` is the bound on the process, and `report` gets the share done.
    """
    like = max((before, after), key=lambda volume: (volume.prestack, sum(axis.known for axis in volume.axes)))
    claim(_LIBRARIES + _BYTES * 32 * like.shape[-1], "comparing two files")
    samples = int(min(math.prod(_SECTION), math.inf if memory is None else (memory - resident() - _LIBRARIES) / _BYTES))
    versions, page = Versions(before, after, like), Page()
    pieces = [tuple(x.reshape(-1, x.shape[-1]) for x in versions[box]) for box in scattered(like, 12, 64, 1024)]
    kinds = [kind_of(name_of(v), np.concatenate([p[k] for p in pieces])) for k, v in enumerate((before, after))]
    comparable = (kinds[0] == "amplitude") == (kinds[1] == "amplitude") or "attribute" in kinds
    comparable = comparable and not (name_of(after) and kinds[0] != kinds[1])
    alike = likeness(pieces) if comparable else Likeness()  # type: ignore[arg-type]
    del pieces
    found = 1 if kinds[0] != "amplitude" or _filtered_from(after, before) else alike.gain
    versions = replace(versions, gain=gain or found)
    stride = min(math.ceil(math.prod(like.shape) / _SCANNED), max(like.shape[0] // _FEWEST_LINES, 1))
    scan = Scan(versions, every or stride, horizon).run(samples // 2, report)

    page.facts += _facts(scan, comparable)
    named = list(_sections(scan, samples))
    if not comparable:
        page.headline = "The two files hold different things, so they are only shown side by side."
        page.doubts.append(Doubt("different kinds", f"The first holds {kinds[0]} and the second {kinds[1]}."))
        page.sections += [(heading, _side_by_side(section, name_of(after))) for heading, section in named]
        return page
    _judge(page, scan, alike, given=gain is not None)
    _draw(page, scan, named)
    return page


def _filtered_from(after: Volume, before: Volume) -> bool:
    """Whether `after` says that our filters made it from `before`, keeping its scale."""
    record = ((after.path and read_provenance(after.path)) or {}).get("parameters", {})
    steps = after.history[len(before.history) :] if "recipe" in record else [record]
    kinds = [filters_by_name().get(str(step.get("filter")).replace("-", "_")) for step in steps]
    return all(kind and not kind.rescales for kind in kinds) and record.get("input") == str(before.path)


def _facts(scan: Scan, comparable: bool) -> Iterator[tuple[str, str]]:
    like, change = scan.versions.like, scan.change
    for name, volume, census in (
        ("Before", scan.versions.before, scan.before),
        ("After", scan.versions.after, scan.after),
    ):
        yield (
            name,
            f"{volume.path}: {percent(census.dead_share)} dead traces, {percent(census.null_share)} null samples",
        )
    yield "Grid", "; ".join(f"{axis.name} {axis}" for axis in like.axes)
    if comparable:
        yield (
            "Removed",
            f"{percent(change.removed)} of the RMS amplitude, which is {percent(change.removed**2)} of the energy",
        )
        lost = f"{percent(change.signal_lost)} of what continues from trace to trace"
        yield "Signal lost", f"{lost}; {percent(change.signal_lost_in_places)} in the worst tenth of the survey"
    yield "Measured on", "every trace" if scan.stride == 1 else f"one {like.axes[0].name} in {scan.stride}"


def _judge(page: Page, scan: Scan, alike: Likeness, given: bool) -> None:
    """Fill in the verdict."""
    change, versions, doubts, remarks = scan.change, scan.versions, page.doubts, page.remarks
    doubts += scan.before.doubts("the first file", filled=scan.after.dead_share < scan.before.dead_share / 2)
    if scan.after.empty:
        doubts += scan.after.doubts("the second file")
    if scan.before.empty or scan.after.empty:
        page.headline = "There is nothing to compare."
        return
    if alike.correlation < RELATED and not scan.before.noise:
        page.headline = "The two files do not look like versions of one survey."
        doubts.append(Doubt("unrelated", f"Their correlation is {alike.correlation:.2f}, at any gain and time shift."))
        return
    doubts += _handling(scan, alike, given)
    harm = change.doubts("the second file", scan.before.noise)
    misaligned = any(name in ("time shift", "phase", "varying gain") for name, _ in doubts)
    doubts += [doubt for doubt in harm if not (misaligned and doubt.name in ("most removed", "leaked signal"))]
    if (apart := distance_apart(versions.before, versions.after)) > 0:
        doubts.append(Doubt("position", f"The map coordinates of the two files differ by up to {apart:.4g}."))
    if change.filled:
        remarks.append(
            f"{change.filled:,} of the {scan.before.traces:,} traces read hold data only in the second file."
        )
    if (lost := scan.after.dead - scan.before.dead + change.filled) > 0:
        doubts.append(
            Doubt(
                "lost traces", f"{lost:,} of the {scan.before.traces:,} traces read hold data only in the first file."
            )
        )
    if scan.picked is not None:
        remarks.append(_along_horizon(*scan.picked))

    names = {name for name, _ in doubts}
    removed = f"{percent(change.removed)} of the RMS amplitude was removed"
    if misaligned:
        page.headline = "The files differ in more than noise, so their difference does not tell what was removed."
    elif "unchanged" in names:
        page.headline = "The two files hold the same data" + ", but for their scale" * (versions.gain != 1) + "."
    elif "leaked signal" in names:
        page.headline = f"Signal was removed along with any noise: {removed}."
    elif change.filled and not change.removed:
        page.headline = "Traces were filled, and the recorded ones are unchanged."
    elif scan.before.noise or not change.signal_lost < LEAKED:
        page.headline = f"{removed}, and there is too little signal to tell whether it was kept."
    elif change.signal_lost < -_SLIGHT:
        page.headline = f"The signal is {percent(-change.signal_lost)} stronger in the second file: {removed} or added."
    elif change.signal_lost > _SLIGHT:
        page.headline = f"Most of the signal was kept: {removed}, with {percent(change.signal_lost)} of the signal."
        remarks.insert(
            0, "Noise that neighbouring traces share also counts as signal here, so look at the removed part."
        )
    else:
        page.headline = f"The signal was kept: {removed}, with {percent(max(change.signal_lost, 0))} of the signal."


def _handling(scan: Scan, alike: Likeness, given: bool) -> Iterator[Doubt]:
    """The differences that come from how a file was exported or scaled, and not from removing noise."""
    gain, vertical = scan.versions.gain, scan.versions.like.axes[-1]
    if gain < 0:
        yield Doubt("polarity", "The second file has the opposite polarity. It is turned back for all that follows.")
    if abs(gain) != 1:
        size = (
            f"{abs(gain):.4g} times the first's, as given"
            if given
            else f"about {float(f'{abs(gain):.3g}'):g} times the first's"
        )
        yield Doubt(
            "gain", f"The second file has another overall gain, {size}. It is divided by that for all that follows."
        )
    if alike.shift:
        span = f"{abs(alike.shift)} sample{'s' * (abs(alike.shift) > 1)}"
        span += f" ({abs(alike.shift * vertical.step):g} {vertical.unit})" * bool(vertical.unit)
        yield Doubt(
            "time shift", f"Events lie about {span} {'lower' if alike.shift > 0 else 'higher'} in the second file."
        )
    elif abs(alike.phase) > 12:
        text = f"The phase differs by about {alike.phase:.0f} degrees: a rotation, or a shift of part of a sample."
        yield Doubt("phase", text)
    else:
        held, lost = (
            np.array([part.sum() for part in np.array_split(x, 4)]) for x in (scan.by_time.held, scan.by_time.dimmed)
        )
        kept = 1 - lost[held > 0.002 * abs(held.sum())] / held[held > 0.002 * abs(held.sum())]
        if kept.size and kept.min() > 0 and kept.max() > max(1.15, 1.4 * kept.min()):
            span = f"from {gain * kept[0]:.3g} near the top to {gain * kept[-1]:.3g} near the bottom"
            yield Doubt("varying gain", f"The gain between the files changes down the traces, {span}, as after AGC.")


def _along_horizon(before: Any, after: Any) -> str:
    known = np.isfinite(before) & np.isfinite(after)
    before, after = before[known].astype(float), after[known].astype(float)
    if not before.any():
        return "The horizon has no pick on a live trace that was read."
    # Noise averages out of the mean, but a horizon that is no one reflector has no mean to speak of.
    steady = abs(before.mean()) > 0.3 * before.std()
    kept = after.mean() / before.mean() if steady else math.sqrt(np.sum(after**2) / np.sum(before**2))
    text = f"Along the horizon, {kept:.0%} of the {'mean' if steady else 'RMS'} amplitude was kept"
    if before.std() and after.std():
        text += f", and the amplitudes before and after have a correlation of {np.corrcoef(before, after)[0, 1]:.2f}"
    return text + "."


def _shares(sums: Signal, smoothing: Any) -> tuple[Any, Any]:
    """The shares of the RMS amplitude that was removed and of the signal that was lost; NaN without data or signal."""
    from scipy import ndimage

    lost = Signal(*(ndimage.uniform_filter(x, smoothing) for x in sums)).lost(least=0.03)
    energy = np.where(sums.energy > 0, sums.energy, np.nan)
    return np.sqrt(sums.removed / energy), np.where(sums.energy > 0, lost, np.nan)


def _sections(scan: Scan, samples: int) -> Iterator[tuple[str, Section]]:
    """Sections through the middle of the live traces, and through the place where most signal leaked."""
    from scipy import ndimage

    like, maps = scan.versions.like, scan.maps
    live = np.argwhere(maps.energy > 0) if maps.energy.any() else np.array([maps.energy.shape]) // 2
    middle = scan.centre(live[np.argmin(np.abs((live - live.mean(axis=0)) / maps.energy.shape).sum(axis=1))])
    lost = ndimage.uniform_filter(maps.dimmed + maps.taken, _SMOOTHING, mode="constant") * (maps.energy > 0)
    worst = scan.centre(tuple(np.argwhere(lost == lost.max())[0])) if lost.max() > 0 else middle
    length = min(like.shape[-1], _SECTION[1], samples // 32)
    axes, seen = section_axes(like), []
    for along, place, note in [*((axis, middle, "") for axis in axes), (axes[0], worst, "where most signal leaked")]:
        widths = [min(_SECTION[0], samples // length) if axis == along else 1 for axis in range(like.ndim - 1)]
        centres = (*place[: like.ndim - 1], place[1] if like.ndim == 2 and note else like.shape[-1] // 2)
        box = tuple(window(n, (k + 0.5) / n, w) for n, k, w in zip(like.shape, centres, [*widths, length], strict=True))
        if box not in seen:
            seen.append(box)
            section = section_of(like, box, None if like.ndim == 2 else 1 - along, *scan.versions[box])
            whole = section.before.shape == like.shape
            name = section.name or ("The whole line" if whole else "The part" if note else "The middle of the line")
            yield f"{name}{',' * bool(section.name)} {note}" if note else name, section


def _side_by_side(section: Section, name: str) -> list[Panel]:
    parts = (("Before", section.holds, section.before), ("After", name, section.after))
    return [panel(section, values, title, style_for(holds, values), _PIXELS) for title, holds, values in parts]


def _draw(page: Page, scan: Scan, named: list[tuple[str, Section]]) -> None:
    """Fill in the pictures."""
    from gpufilt.plot import charts

    like, sections = scan.versions.like, [section for _, section in named]
    style = input_style(sections)
    page.sections += [(heading, comparison(section, style, _PIXELS)) for heading, section in named]
    if any(np.greater(section.before.shape, 1.5 * np.array(_ZOOM)).any() for section in sections):
        closer = most_removed(sections, _ZOOM)[1]
        heading = "At full resolution, where most was removed" + f" ({closer.name.lower()})" * bool(closer.name)
        page.sections.insert(1, (heading, comparison(closer, style, _PIXELS)))
    grid: dict[str, Any] = {
        "coordinates": [a.values for a in scan.map_axes],
        "labels": list(map(axis_label, scan.map_axes)),
    }
    for index, images in scan.slices.items():
        section = Section(*images, vertical=False, holds=sections[0].holds, **grid)  # type: ignore[misc]
        if section.live.any():
            heading = f"{axis_label(like.axes[-1])} {like.samples[index]:.10g}"
            page.sections.append((heading, comparison(section, input_style([section]), _PIXELS)))
    if not scan.maps.energy.any():
        return

    placement = map_placement(like)
    shares = Section(*_shares(scan.maps, _SMOOTHING if like.ndim == 3 else (2 * _SMOOTHING + 1, 3)), **grid)  # type: ignore[misc]
    page.charts["maps"] = charts.maps_chart(
        shares, scan.placement_of_maps(placement) if min(shares.before.shape) > 1 else None
    )
    curves = (share[None] for share in _shares(scan.by_time, 3))
    by_time = Section(*curves, coordinates=(None, scan.times), labels=("", axis_label(like.axes[-1])))  # type: ignore[misc]
    page.charts["spectra"] = charts.spectra_chart(sections, like.unit or None, by_time)
    page.charts["fk"] = charts.fk_chart([s for s in sections if s.labels == sections[0].labels], like.unit or None)
    if scan.picked is not None:
        picked, axes = scan.picked[:, :: scan.stride], like.axes[:-1]
        coordinates = [axes[0].values[:: scan.stride], axes[1].values if like.ndim == 3 else None]
        labels = [axis_label(axes[0]), axis_label(axes[-1])]
        section = Section(*picked.reshape(2, len(picked[0]), -1), "", coordinates, labels, False)  # type: ignore[call-arg]
        if section.live.any():
            page.charts["horizon"] = charts.horizon_chart(
                section, placement and placement.resampled([0, 0], [scan.stride, 1])
            )
