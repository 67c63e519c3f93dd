"""Many surveys, one after another: going on past bad ones, skipping those that are done, and keeping the report."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpufilt.backends import BackendError
from gpufilt.batch.inspection import inspect
from gpufilt.batch.report import Report, Row, key_of
from gpufilt.batch.work import Work

_MANY = 40  # surveys, from which on the pictures are made smaller
# Within fewer bytes, the results are checked at the end. What checking loads would leave later surveys no room to run.
_TIGHT = 200 << 20


@dataclass
class Batch:
    """Some surveys, and the folder for their outputs and their report.

    Attributes
    ----------
    plan
        Gives the work for one input. An error in it, or in the work, fails that survey alone, unless it is one of
        the backend or the cluster, which all the others would meet too.
    memory
        The bound on this process in bytes, if there is one.
    say, explain
        Prints a note; and prints an error and returns its text.
    rows, pages
        One row for each input, and the files of the report. They are filled in after an interruption too.
    """

    inputs: Sequence[str]
    folder: Path
    plan: Callable[[str], Work]
    title: str
    memory: int | None = None
    say: Callable[[str], None] = lambda _: None
    explain: Callable[[Exception], str] = str
    rows: list[Row] = field(default_factory=list, init=False)
    pages: list[Path] = field(default_factory=list, init=False)

    def run(self) -> None:
        """Do the work that is left, and write the report."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self.rows[:] = [Row(path) for path in self.inputs]
        taken = {os.path.realpath(path): f"the input {path}" for path in self.inputs}
        tight = self.memory is not None and self.memory < _TIGHT
        with closing(Report(self.folder, self.title, self.say)) as report:
            try:
                for number, path in enumerate(self.inputs):
                    self.say(f"[{number + 1}/{len(self.inputs)}] {path}")
                    work = self._attempt(self.rows[number], taken)
                    if work and not tight:
                        self.rows[number] = self._checked(self.rows[number], work, report)
                    del work  # the next survey needs the room
                    report.write_when_due(self.rows)
                for number, row in enumerate(self.rows):
                    if row.outputs and tight:
                        self.rows[number] = self._checked(row, None, report)
            finally:
                self.pages[:] = report.write(self.rows)

    def _attempt(self, row: Row, taken: dict[str, str]) -> Work | None:
        """Run one survey; None if it fails. `taken` says whose each path of the batch is, and gains its outputs."""
        start = time.monotonic()
        try:
            with _noting(row.warnings):
                work = self.plan(row.input)
                row.warnings += work.data.notes
                paths = [*(product.path for product in work.products), *work.others]
                for path in paths:
                    if owner := taken.get(os.path.realpath(path)):
                        raise ValueError(f"writing {path} would replace {owner}")
                taken |= {os.path.realpath(path): f"an output of {row.input}" for path in paths}
                if not (skipped := work.up_to_date and all(path.exists() for path in paths)):
                    work.run()
                row.key = key_of(product.path for product in work.products)
        except (BackendError, ConnectionError) as error:
            row.error = str(error)
            raise
        except Exception as error:  # even a bug should not cost the other surveys their night
            row.status, row.seconds = "failed", time.monotonic() - start
            row.error = self.explain(error).removeprefix(f"{row.input}: ")
            return None
        row.status, row.seconds = ("skipped", None) if skipped else ("done", time.monotonic() - start)
        row.outputs = [os.path.relpath(product.path, self.folder) for product in work.products]
        row.shape = " × ".join(map(str, work.data.shape))
        return work

    def _checked(self, row: Row, work: Work | None, report: Report) -> Row:
        """The row with its measurements. That of a skipped survey is the one from when it was made."""
        if row.status == "skipped" and (earlier := report.earlier.get(row.key)):
            if report.has_pictures(row.key):
                return replace(earlier, input=row.input, status=row.status)
            row.seconds, row.warnings = earlier.seconds, earlier.warnings
        try:
            work = work or self.plan(row.input)
            report.keep_pictures(row.key, inspect(work, row, self.memory, compact=len(self.inputs) >= _MANY))
        except Exception as error:  # the outputs are whole, so the survey is done all the same
            row.doubts.append(("not checked", f"The result could not be checked: {error}"))
        return row


@contextmanager
def _noting(texts: list[str]) -> Iterator[None]:
    """Warnings are shown as ever, and added to `texts`. One that an earlier survey gave is given again."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Any, *details: Any, **more: Any) -> None:
            if str(message) not in texts:
                texts.append(str(message))
            show(message, *details, **more)

        warnings.showwarning = note
        yield
