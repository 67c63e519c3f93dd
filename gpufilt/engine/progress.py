"""Turning a `progress=` argument into a function that takes the fraction done."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import TypeAlias

Progress: TypeAlias = bool | Callable[[float], object] | None


@contextlib.contextmanager
def reporter(progress: Progress, label: str) -> Iterator[Callable[[float], None]]:
    """A function for the fraction done, which never goes back and ends at 1. True draws a bar."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise ValueError(f"progress must be True, False or a function of the fraction done, not {progress!r}")
    with contextlib.ExitStack() as stack:
        show = stack.enter_context(_bar(label)) if progress is True else progress
        done = -1.0

        def report(fraction: float) -> None:
            nonlocal done
            if callable(show) and min(fraction, 1.0) > done:
                done = min(fraction, 1.0)
                show(done)

        report(0.0)
        yield report
        report(1.0)


@contextlib.contextmanager
def _bar(label: str) -> Iterator[Callable[[float], object]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, a notebook gets the text bar and needs no warning
        from tqdm.auto import tqdm

    with tqdm(total=1000, desc=label, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda fraction: bar.update(round(1000 * fraction) - bar.n)
