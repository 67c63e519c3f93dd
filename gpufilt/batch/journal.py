"""The list of finished tiles, from which a killed run resumes.

The first line describes the run; each further line is a box whose samples are on the disk. A line that a kill cut short
is ignored, and its tile is computed again.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.disk import sync, write_text
from gpufilt.engine import Box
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
        """What an earlier run left, if anything."""
        if not (folder / _NAME).is_file():
            return None
        header, *lines = map(parse, (folder / _NAME).read_bytes().split(b"\n"))
        if not isinstance(header, dict) or not isinstance(header.get("format"), int):
            return None
        if header["format"] > FORMAT:
            raise ValueError(f"{folder} is from a newer gpufilt; upgrade, or remove it")
        boxes = [tuple(slice(*ends) for ends in line) for line in lines if isinstance(line, list)]
        return cls(folder, header, boxes)

    def start(self) -> None:
        """Replace the file with this header and these boxes."""
        lines = [json.dumps({**self.header, "format": FORMAT}), *map(_line, self.boxes)]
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
    return json.dumps([[part.start, part.stop] for part in box])
