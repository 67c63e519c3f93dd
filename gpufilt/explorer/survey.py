"""The files that are open in the explorer, and the facts about them that the page starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.explorer.colours import CLIPS, colour_maps, scale_for
from gpufilt.explorer.cuts import View, axis_cut
from gpufilt.io import Volume
from gpufilt.io.axes import Axis, inline_first
from gpufilt.plot.styles import MISSING_COLOUR

_SAMPLED_LINES = (0.5, 0.25, 0.75, 0.1, 0.9)  # a volume's colour scale is taken from these, as shares of its first axis
_SAMPLED_TRACES = 100  # of each


@dataclass(frozen=True, eq=False)
class Survey:
    """What `gpufilt view` was given.

    Attributes
    ----------
    volumes
        The survey, and then the other volumes on its grid. The page names them by their places in this list, so no
        request can lead to any other file.
    horizons
        For each file's name, a fractional sample index for each trace.
    arguments
        The survey's file and its reading flags, as words for the command that the page hands back.
    """

    volumes: Sequence[Volume]
    horizons: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    arguments: Sequence[str] = ()

    @property
    def volume(self) -> Volume:
        return self.volumes[0]

    def described(self) -> dict[str, Any]:
        """All that the page needs before it asks for a picture."""
        volume = self.volume
        names = short_names([str(other.path or "volume") for other in self.volumes])
        return {
            "kind": "gathers" if volume.prestack else "cube" if volume.ndim == 3 else "line",
            "axes": [described_axis(axis, axis is volume.axes[-1]) for axis in volume.axes],
            "volumes": [
                {"name": name, "holds": other.name, "unit": other.value_unit, "scale": _scale(other)}
                for name, other in zip(names, self.volumes, strict=True)
            ],
            "horizons": short_names(list(self.horizons)),
            "map": _map(volume),
            "notes": [str(note) for note in volume.notes],
            "header": str(volume.details.get("text", "")),
            "clips": CLIPS,
            "colourMaps": colour_maps(),
            "missingColour": int(f"{MISSING_COLOUR[1:]}ff", 16),
        }


def described_axis(axis: Axis, vertical: bool = False) -> dict[str, Any]:
    """An axis for the page. A vertical one whose interval is not known counts samples."""
    name = "sample" if vertical and not axis.known else axis.name or "position"
    return {"name": name, "unit": axis.unit, "start": float(axis.start), "step": float(axis.step), "size": axis.size}


def short_names(paths: Sequence[str]) -> list[str]:
    """The files' names without their folders, unless two would then be the same."""
    names = [Path(path).name for path in paths]
    return [name if names.count(name) == 1 else path for name, path in zip(names, paths, strict=True)]


def _scale(volume: Volume) -> dict[str, Any]:
    """One scale serves the whole volume, so that stepping through it shows how the amplitudes change."""
    shares = _SAMPLED_LINES if volume.ndim == 3 else (0,)
    cuts = [axis_cut(volume, 0, int(share * volume.shape[0])) for share in shares]
    pictures = [View.of(cut, None, _SAMPLED_TRACES * 5 // len(cuts)).picture(volume.read, 8) for cut in cuts]
    return scale_for(volume.name, np.concatenate(pictures))


def _map(volume: Volume) -> dict[str, Any] | None:
    """Where the first trace lies on the map, and the step along each lateral axis; or the course of a 2-D line.

    A cube without coordinates is drawn with its crossline numbers across and its inline numbers up.
    """
    if volume.prestack or (volume.ndim == 2 and not volume.placement):
        return None
    if placement := volume.placement:
        course = placement.at(np.linspace(0, volume.shape[0] - 1, 200)[:, None]) if volume.ndim == 2 else np.empty(0)
        names = [{"name": name, "unit": placement.unit} for name in ("east", "north")]
        steps = np.array(placement.steps)
        if volume.ndim == 2 or np.linalg.matrix_rank(steps) == 2:
            return {"placed": True, "axes": names, "origin": placement.origin, "steps": steps, "course": course}
    lateral = volume.axes[:2]
    up, across = [0, 1][inline_first(lateral)]
    return {
        "placed": False,
        "axes": [described_axis(lateral[across]), described_axis(lateral[up])],
        "origin": (lateral[across].start, lateral[up].start),
        "steps": np.diag([axis.step for axis in lateral])[:, [across, up]],
    }
