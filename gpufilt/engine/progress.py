"""Turning a `progress=` argument into a function that takes the fraction done."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

Progress: TypeAlias = bool | Callable[[float], object] | None


@contextlib.contextmanager
def reporter(progress: Progress, label: str) -> Iterator[Callable[[float], None]]:
    """A function for the fraction done, which never goes back and ends at 1. True draws a bar."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise ValueError(f"progress must be True, False or a function of the fraction done, not {progress!r}")
    with contextlib.ExitStack() as stack:
        show = functools.partial(show_on, stack.enter_context(new_bar(label))) if progress is True else progress
        done = -1.0

        def report(fraction: float) -> None:
            nonlocal done
            if callable(show) and min(fraction, 1.0) > done:
                done = min(fraction, 1.0)
                show(done)

        report(0.0)
        yield report
        report(1.0)


def new_bar(label: str | None = None, done: float = 0) -> Any:
    """A tqdm bar of 1000 steps, for a terminal or a notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, a notebook gets the text bar and needs no warning
        from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    return tqdm(total=1000, initial=round(1000 * done), desc=label, smoothing=0, bar_format=layout)


def show_on(bar: Any, fraction: float) -> None:
    """Move a bar to the fraction done."""
    bar.update(round(1000 * fraction) - bar.n)


def part_of(report: Callable[[float], None] | None, start: float, stop: float) -> Callable[[float], None] | None:
    """The function for a stage that takes the fraction done from `start` to `stop`."""
    return None if report is None else lambda fraction: report(start + (stop - start) * fraction)
