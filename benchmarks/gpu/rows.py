"""What a task is given, and what it finds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

OK, FAILED, MET, MISSED, NOT_REACHED = "ok", "FAILED", "met", "MISSED", "not reached"


class Settings(NamedTuple):
    """What the user chose. Workers get it as JSON."""

    size: int  # the edge of the largest cube
    filters: list[str]  # empty for all
    rehearsal: bool
    scratch: str  # a folder that is removed afterwards

    def wants(self, name: str) -> bool:
        return not self.filters or name in self.filters

    def path(self, name: str) -> Path:
        return Path(self.scratch) / name


@dataclass
class Row:
    """A line of the report. Of several with one table and name, that with the lowest `rank` is shown."""

    name: str
    cells: dict[str, str] = field(default_factory=dict)
    verdict: str = ""
    detail: str = ""  # such as a traceback
    table: str = ""  # by default the stage's title
    rank: float = 0


Task: TypeAlias = Callable[[Any, Settings], Iterable[Row]]  # its first argument is the cuda backend


def agreement(name: str, found: float, least: float, table: str = "") -> Row:
    """The row for an agreement in dB."""
    cells = {"agreement": "identical" if found == math.inf else f"{found:.0f} dB", "needed": f"{least:g} dB"}
    return Row(name, cells, OK if found >= least else FAILED, table=table, rank=found)


def rate(samples: float, seconds: float) -> str:
    """Mvoxel/s."""
    return figure(samples / seconds / 1e6)


def figure(value: float) -> str:
    """Three digits, or more if they stand before the point."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
