"""report.html and report.csv: a row for each survey of a batch.

The page also holds its rows as JSON. From those, a later batch into the same folder knows the surveys that it skips.
"""

from __future__ import annotations

import collections
import csv
import hashlib
import html
import io
import itertools
import json
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from gpufilt.disk import whole_file, write_text
from gpufilt.io import read_provenance
from gpufilt.io.provenance import version
from gpufilt.plot.panels import templates

VERSION = 1
COLUMNS = (
    "input", "status", "flags", "seconds", "dead_share", "nan_share", "removed_rms_share", "signal_lost_share",
    "found", "warnings", "doubts", "error", "shape", "outputs", "report_version",
)  # fmt: skip
_MARKS = {".html": f'<meta name="gpufilt-report" content="{VERSION}">\n', ".csv": ",".join(COLUMNS) + "\n"}
_ROW = re.compile(r'<meta name="gpufilt-row" content="(.*)">')
_PICTURES = re.compile(r'<div data-pictures="(\w+)">(.+)</div>')


@dataclass
class Row:
    """What became of one survey. The shares run from 0 to 1, and are None where they were not measured."""

    input: str
    status: str = "not done"  # or "done", "skipped", "failed"; or "earlier", for a survey of an earlier batch
    seconds: float | None = None  # of the run that made the outputs
    error: str = ""
    shape: str = ""
    outputs: list[str] = field(default_factory=list)  # relative to the folder
    key: str = ""  # from `key_of` the outputs
    warnings: list[str] = field(default_factory=list)
    found: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)  # each a name and a sentence
    dead: float | None = None
    nulls: float | None = None
    removed: float | None = None
    signal_lost: float | None = None

    @property
    def name(self) -> str:
        """The input without its folders."""
        return Path(self.input).name or self.input

    @property
    def flags(self) -> list[str]:
        """The names of the doubts."""
        return list(dict.fromkeys(name for name, _ in self.doubts))


def key_of(outputs: Iterable[Path]) -> str:
    """Text that stays the same for as long as these outputs do."""
    records = [(path.name, read_provenance(path)) for path in outputs]
    return hashlib.sha256(json.dumps(records, sort_keys=True).encode()).hexdigest()[:32]


def tally(rows: Sequence[Row]) -> str:
    """Such as "3 done, 1 skipped, 0 failed"."""
    counts = collections.Counter(dict.fromkeys(("done", "skipped", "failed"), 0))
    counts.update(row.status for row in rows)
    flagged = sum(bool(row.doubts) for row in rows)
    return ", ".join(f"{count} {status}" for status, count in counts.items()) + f"; {flagged} flagged" * (flagged > 0)


class Report:
    """The report in a folder. Pictures wait in a nameless file there, so that a long batch does not grow in memory."""

    def __init__(self, folder: Path, title: str, say: Callable[[str], None]) -> None:
        self.folder, self.title, self._say = folder, title, say
        self.earlier: dict[str, Row] = {}  # by key: the rows of the last report whose outputs are still there
        self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed by `close`)
        self._pictures: dict[str, tuple[int, int]] = {}  # where in the spool, and how many bytes
        self._due = 0.0
        self._read(self._place(".html"))

    def close(self) -> None:
        self._spool.close()

    def has_pictures(self, key: str) -> bool:
        """Whether some were kept for these outputs."""
        return key in self._pictures

    def keep_pictures(self, key: str, markup: str) -> None:
        """Keep a survey's pictures, given as HTML."""
        if content := " ".join(markup.split()).encode(errors="replace"):
            self._pictures[key] = self._spool.seek(0, os.SEEK_END), len(content)
            self._spool.write(content)

    def write_when_due(self, rows: Sequence[Row]) -> None:
        """Write so seldom that it takes a twentieth of the time at most. A batch that is killed leaves this."""
        if (start := time.monotonic()) >= self._due:
            with suppress(OSError):  # the last writing will tell
                self.write(rows)
            self._due = start + 20 * (time.monotonic() - start)

    def write(self, rows: Sequence[Row]) -> list[Path]:
        """Write both files. Surveys of earlier batches into this folder follow these rows."""
        written = {name for row in rows for name in row.outputs}
        kept = [row for row in self.earlier.values() if written.isdisjoint(row.outputs)]
        named = {os.path.realpath(row.input) for row in rows}
        shown = [*rows, *(replace(row, status="earlier") for row in kept if os.path.realpath(row.input) not in named)]
        measured = [self.earlier.get(row.key, row) if row.seconds is None else row for row in rows]
        page, table = self._place(".html"), self._place(".csv")
        parts = (
            templates()
            .get_template("report.html")
            .generate(
                title=self.title,
                version=VERSION,
                release=version(),
                date=time.strftime("%Y-%m-%d at %H:%M"),
                tally=tally(shown),
                trouble=any(row.doubts or row.status in ("failed", "not done") for row in shown),
                rows=shown,
                remembered=(json.dumps(asdict(row)) for row in (*measured, *kept) if row.key),
                pictures=self._markup,
            )
        )
        write_text(table, _table(shown).encode(errors="replace"), overwrite=True)
        with whole_file(page, overwrite=True) as file:
            file.writelines(part.encode(errors="replace") for part in parts)
        return [page, table]

    def _markup(self, key: str) -> str:
        start, size = self._pictures.get(key, (0, 0))
        self._spool.seek(start)
        return self._spool.read(size).decode()

    def _place(self, ending: str) -> Path:
        """The first of report.html, report-2.html and so on that is free or ours."""
        for number in itertools.count(1):
            path = self.folder / f"report{f'-{number}' * (number > 1)}{ending}"
            if not os.path.lexists(path) or _is_ours(path):
                break
        if number > 1 and not path.exists():
            self._say(f"report{ending} in {self.folder} is not one of gpufilt's, so the report goes to {path.name}")
        return path

    def _read(self, page: Path) -> None:
        with suppress(OSError), open(page, encoding="utf-8", errors="replace") as lines:
            for line in lines:
                if match := _ROW.match(line):
                    with suppress(ValueError, TypeError, OSError):  # a damaged row is measured again
                        row = Row(**json.loads(html.unescape(match[1])))
                        if row.key == key_of(self.folder / name for name in row.outputs):
                            self.earlier[row.key] = row
                elif (match := _PICTURES.search(line)) and match[1] in self.earlier:
                    self.keep_pictures(match[1], match[2])


def _is_ours(path: Path) -> bool:
    if path.is_file():
        with suppress(OSError), open(path, encoding="utf-8-sig", errors="replace") as file:
            return _MARKS[path.suffix] in file.read(400)
    return False


def _table(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        shares = (row.dead, row.nulls, row.removed, row.signal_lost)
        numbers = [None if x is None else round(x, 4) + 0.0 for x in (row.seconds, *shares)]
        first = [row.input, row.status, "; ".join(row.flags)]
        notes = [" ".join(row.found), "; ".join(row.warnings), " ".join(sentence for _, sentence in row.doubts)]
        last = [*notes, row.error, row.shape.replace("×", "x"), "; ".join(row.outputs)]
        writer.writerow([*map(_as_text, first), *numbers, *map(_as_text, last), VERSION])
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet would take a cell that starts with one of these signs for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell
