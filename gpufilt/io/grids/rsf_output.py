"""Writing Madagascar .rsf and SEPlib .H files."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, replace
from pathlib import Path
from urllib.parse import quote

from gpufilt.io.axes import Axis
from gpufilt.io.grids.rsf import LAYOUT, LAYOUT_FORMAT, PRESTACK
from gpufilt.io.grids.rsf_header import END, clean, stated_axis
from gpufilt.io.outputs import DenseOutput
from gpufilt.io.provenance import Provenance, as_text
from gpufilt.io.volume import Volume

_REWRITTEN = re.compile(rf"(n|o|d|label|unit)\d+|in|data_format|esize|gpufilt|{LAYOUT}")
_GRID_KEYS = ("hff", "gff", "head")  # they name files of trace headers, which fit only this grid


def output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    """One file, with little-endian floats after the header."""
    text = _header_text(path, like, provenance, "native_float", "stdin")
    result = DenseOutput(like.shape, text + END)
    result.holds_provenance = True
    return result


class _SepOutput(DenseOutput):
    holds_provenance = True

    def __init__(self, shape: tuple[int, ...], text: bytes, encoding: str) -> None:
        super().__init__(shape, encoding=encoding)
        self.text = text

    def seal(self, path: Path) -> None:
        path.with_suffix(".H").write_bytes(self.text)


def sep_output(path: Path, like: Volume, provenance: Provenance | None) -> DenseOutput:
    """A header and NAME.H@ beside it: big-endian, unless it is like a little-endian .H file."""
    if re.search(r'["\x00-\x1f]', path.name):
        raise ValueError(f"a SEPlib header cannot name the file {path.name!r}; choose another name")
    little = like.format == "sep" and like.source.encoding[0] == "<"
    form = "native_float" if little else "xdr_float"
    text = _header_text(path, like, provenance, form, f"./{path.name}@")
    return _SepOutput(like.shape, text, "<f4" if little else ">f4")


def _header_text(path: Path, like: Volume, provenance: Provenance | None, form: str, binary: str) -> bytes:
    lines = ["gpufilt wrote this file"]
    same_grid = list(like.shape) == like.details.get("stored_shape")
    keys = like.details.get("keys", {})
    for key, value in keys.items():
        if (
            _REWRITTEN.fullmatch(key)
            or (key in _GRID_KEYS and not same_grid)
            or (like.name and key in ("label", "unit"))
        ):
            continue
        if key in _GRID_KEYS and like.path and like.path.resolve().parent != path.parent:
            moved = like.path.resolve().parent / value
            value = str(moved) if value not in ("", "-1") else value
        lines.append(f'{key}="{clean(value)}"' if re.search(r"[^\w.+-]|^$", value) else f"{key}={value}")
    if like.name:
        lines.append(f'label="{clean(like.name)}" unit="{clean(like.value_unit)}"')
    axes = _axes(like, same_grid)
    for k, axis in enumerate(axes, 1):
        lines.append(
            f"n{k}={axis.size} o{k}={axis.start:.15g} d{k}={axis.step:.15g} "
            f'label{k}="{clean(axis.name)}" unit{k}="{clean(axis.unit)}"'
        )
    lines.append(f'data_format="{form}" esize=4 in="{binary}"')
    if like.placement:  # with the axes that it is for, since other programs pass the key on when they cut the grid
        grid = [[clean(axis.name), axis.start, axis.step] for axis in like.axes[:-1]]
        layout = {"format": LAYOUT_FORMAT, "axes": grid, "placement": asdict(like.placement)}
        lines.append(f"{LAYOUT}={_quoted(json.dumps(layout))}")
    if provenance:
        lines.append(f"gpufilt={_quoted(as_text(provenance))}")
    return ("\n\t".join(lines) + "\n\n").encode("utf-8", "surrogateescape")


def _axes(like: Volume, same_grid: bool) -> list[Axis]:
    """Axis 1, 2 and so on. Those of an input that the volume leaves out, such as a slice's place, stay as they were."""
    axes, keys = list(like.axes[::-1]), like.details.get("keys", {})
    if like.gathers and not any(PRESTACK.search(axis.name) for axis in axes[1:]):
        axes[-1] = replace(axes[-1], name="gather" if like.prestack else "channel")
    if axes[0].unit == "ms" and not keys:  # these programs work in seconds
        axes[0] = replace(axes[0], start=axes[0].start / 1e3, step=axes[0].step / 1e3, unit="s")
    stored = {k: stated_axis(keys, k) for k in range(1, 10)}
    places = like.details.get("stored_axes", ())
    if len(places) != like.ndim:  # gathers on several axes, or no such input
        if not (same_grid and places):
            return axes
        axes = axes[:2]
    stored |= zip(sorted(places), axes, strict=False)
    last = max(k for k in stored if k in places or stored[k].name or stored[k].start)
    return [stored[k] for k in range(1, last + 1)]


def _quoted(text: str) -> str:
    return '"' + quote(text, safe=" {}[]:,/+") + '"'
