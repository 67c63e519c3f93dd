"""The list of finished tiles, from which a killed run resumes.

The first line describes the run; each further line is a box whose samples are on the disk. Each line has a checksum. A
box that a kill cut short, or that was damaged since, is computed again; after a damaged first line, all are.
"""

from __future__ import annotations

import itertools
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.disk import sync, write_text
from gpufilt.engine import Box
from gpufilt.engine.estimates import from_stored
from gpufilt.engine.tiles import Tile
from gpufilt.io.provenance import parse

FORMAT = 1
_NAME = "journal"


@dataclass
class Journal:
    """The journal in an unfinished output's folder."""

    folder: Path
    header: dict[str, Any]
    boxes: list[Box] = field(default_factory=list)

    @classmethod
    def read(cls, folder: Path) -> Journal | None:
        """What an earlier run left, as far as it is sound."""
        if not (folder / _NAME).is_file():
            return None
        header, *lines = map(parse, (folder / _NAME).read_bytes().split(b"\n"))
        if not isinstance(header, dict) or not isinstance(header.get("format"), int):
            return None
        if header["format"] > FORMAT:
            raise ValueError(f"{folder} is from a newer gpufilt; upgrade, or remove it")
        try:
            if "checksum" in header:
                spans = [line["box"] for line in lines if _is_sound(line)] if _is_sound(header) else None
            else:
                spans = _without_checksums(folder, header, lines)
        except (LookupError, TypeError, ValueError, RecursionError, OSError):
            return None
        return None if spans is None else cls(folder, header, [tuple(slice(*ends) for ends in box) for box in spans])

    def start(self) -> None:
        """Replace the file with this header and these boxes."""
        lines = [_signed({**self.header, "format": FORMAT}), *map(_line, self.boxes)]
        write_text(self.folder / _NAME, "\n".join(lines), overwrite=True)

    def add(self, boxes: Sequence[Box]) -> None:
        """Note boxes whose samples are on the disk."""
        with open(self.folder / _NAME, "a", encoding="ascii") as file:
            file.writelines(f"\n{_line(box)}" for box in boxes)
        sync(self.folder / _NAME)
        self.boxes += boxes

    def remaining(self, tiles: Sequence[Tile]) -> list[Tile]:
        """The tiles that the finished boxes do not cover. Those may come from another grid."""
        if not self.boxes:
            return list(tiles)
        boxes = [*self.boxes, *(tile.core for tile in tiles)]
        edges = [np.unique([(part.start, part.stop) for part in axis]) for axis in zip(*boxes, strict=True)]

        def cells(box: Box) -> Box:
            return tuple(slice(*at.searchsorted((s.start, s.stop))) for s, at in zip(box, edges, strict=True))

        finished = np.zeros([len(axis) for axis in edges], bool)
        for box in self.boxes:
            finished[cells(box)] = True
        return [tile for tile in tiles if not finished[cells(tile.core)].all()]


def _line(box: Box) -> str:
    return _signed({"box": [[part.start, part.stop] for part in box]})


def _signed(entry: dict[str, Any]) -> str:
    return json.dumps({**entry, "checksum": _checksum(entry)})


def _checksum(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps({key: entry[key] for key in entry if key != "checksum"}, sort_keys=True).encode())


def _is_sound(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("checksum") == _checksum(entry)


def _without_checksums(folder: Path, header: dict[str, Any], lines: list[Any]) -> list[Any] | None:
    """The boxes of a journal from before there were checksums, if its parts bear each other out.

    Its boxes must be tiles of its grid, or gathers, and the output beside it must record the same estimate.
    """
    edges, estimate = header["edges"], header["estimate"]
    names = [*header["targets"], *header["small"]]
    if not isinstance(header["identity"], dict) or not all(isinstance(name, str) for name in names):
        return None
    numbers = None if estimate is None else from_stored(estimate).numbers
    if f'"estimate": {json.dumps(numbers, sort_keys=True)},' not in (folder / "writer.json").read_text("latin-1"):
        return None
    boxes = [line for line in lines if isinstance(line, list) and all(_rises(ends) and len(ends) == 2 for ends in line)]
    if edges is None:
        return [box for box in boxes if len(box) == 3 and box[0][1] - box[0][0] == 1]
    if not all(_rises(axis) and axis[0] == 0 for axis in edges):
        return None
    cells = [set(itertools.pairwise(axis)) for axis in edges]
    return [box for box in boxes if len(box) == len(cells) and all(map(set.__contains__, cells, map(tuple, box)))]


def _rises(values: Any) -> bool:
    whole = isinstance(values, list) and all(type(value) is int and 0 <= value < 2**62 for value in values)
    return whole and len(values) > 1 and all(a < b for a, b in itertools.pairwise(values))
