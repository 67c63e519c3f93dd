"""The report, in Markdown: the verdict, what failed, and then a table for each kind of finding."""

from __future__ import annotations

import collections
import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

from benchmarks.gpu.checks import kernel_names
from benchmarks.gpu.rows import FAILED, MET, MISSED, NOT_REACHED, OK, Row, Settings
from benchmarks.gpu.stages import STAGES

REHEARSAL = (
    "This is a rehearsal on the stand-in for CuPy. No GPU was used, and no figure here is a GPU timing:"
    " the times are those of an emulator."
)
_WIDEST_CELL = 300


def tables(found: Mapping[str, Sequence[Row]], settings: Settings) -> dict[str, list[Row]]:
    """The rows of the stages by table, one for each name. A kernel that has none gets one that says so."""
    merged: dict[str, dict[str, Row]] = collections.defaultdict(dict)
    for key, rows in found.items():
        stage = STAGES[key]
        for row in rows:
            table = merged[row.table or stage.title]
            table[row.name] = min(table.get(row.name, row), row, key=lambda row: (row.verdict != FAILED, row.rank))
        for name in kernel_names(settings) if stage.kernel_table else ():
            merged[stage.kernel_table].setdefault(name, Row(name, verdict=NOT_REACHED))
        if stage.parallel or stage.kernel_table:  # their rows come in no useful order
            for title in {stage.title, stage.kernel_table} & merged.keys():
                merged[title] = dict(sorted(merged[title].items()))
    return {title: list(rows.values()) for title, rows in merged.items()}


def counted(found: Mapping[str, Sequence[Row]]) -> collections.Counter[str]:
    """How many rows of these tables have each verdict."""
    return collections.Counter(row.verdict for rows in found.values() for row in rows)


def summary(found: Mapping[str, Sequence[Row]]) -> str:
    count = counted(found)
    return (
        f"checks: {count[OK]} passed, {count[FAILED]} failed; aims: {count[MET]} met, {count[MISSED]} missed;"
        f" {count[NOT_REACHED]} not reached"
    )


def markdown(found: Mapping[str, Sequence[Row]], seconds: Mapping[str, float], settings: Settings) -> str:
    """The whole report. `found` holds the tables, and `seconds` the time that each finished stage took."""
    note = " (rehearsal, no GPU timing)" if settings.rehearsal else ""
    lines = [f"# gpufilt on a GPU{note}", "", *([f"**{REHEARSAL}**", ""] if settings.rehearsal else [])]
    lines += [f"Result: {summary(found)}.", ""]
    if settings.filters:
        lines += [f"The stages that go through every filter took only {_text(', '.join(settings.filters))}.", ""]
    if left_out := [key for key in STAGES if key not in seconds]:
        lines += [f"These stages were left out or did not finish: {', '.join(left_out)}.", ""]
    failures = [(title, row) for title, rows in found.items() for row in rows if row.verdict == FAILED]
    lines += ["## Failures", ""] if failures else []
    for title, row in failures:
        cells = "; ".join(f"{column}: {value}" for column, value in row.cells.items())
        lines += [f"**{_text(row.name)}** ({title}): {_text(cells)}", ""]
        lines += [textwrap.indent(row.detail.strip(), "    "), ""] if row.detail else []
    for title, rows in found.items():
        lines += [f"## {title}{note}", "", *_table(rows), ""]
    spent = (Row(key, {"seconds": f"{taken:.0f}"}) for key, taken in seconds.items())
    lines += ["## Time of this run", "", *_table([*spent, Row("all", {"seconds": f"{sum(seconds.values()):.0f}"})])]
    return "\n".join(lines) + "\n"


def _table(rows: Sequence[Row]) -> Iterator[str]:
    columns = list(dict.fromkeys(column for row in rows for column in row.cells))
    judged = any(row.verdict for row in rows)
    yield _line(["", *columns, *["verdict"] * judged])
    yield "|---" * (1 + len(columns) + judged) + "|"
    for row in rows:
        yield _line([row.name, *(row.cells.get(column, "") for column in columns), *[row.verdict] * judged])


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_text, cells))} |"


def _text(text: str) -> str:
    """On one line, and with nothing that Markdown would act on: a compiler's message may hold anything."""
    line = " ".join(text.split())
    line = line if len(line) <= _WIDEST_CELL else line[:_WIDEST_CELL] + "..."
    return re.sub(r"([\\|*`\[\]])", r"\\\1", html.escape(line, quote=False))
