"""One survey's work in a batch, as the loop over the surveys and the report see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gpufilt.io import Volume


class Product(NamedTuple):
    """An output file on the input's grid.

    Attributes
    ----------
    label
        Its name in the report, such as "clean".
    holds
        What it holds, such as "coherence", for `plot.styles`; empty where its label or its values tell.
    filtered
        Whether it is the input with something removed, so that the report measures the difference. That is not so
        for attributes, nor after a filter that `rescales`.
    """

    path: Path
    label: str
    holds: str = ""
    filtered: bool = False


@dataclass(frozen=True)
class Work:
    """What is to be done for one survey. Making it writes nothing.

    Attributes
    ----------
    data
        The input, on the grid of the outputs.
    products
        The report takes what was found from their records: every "summary" in an "estimate", however deep.
    run
        Makes all the outputs. The warnings that it gives go into the report.
    up_to_date
        Whether they exist already, made from this input in this way.
    open
        Opens a product once it is made, with the reading options that it needs.
    others
        Further files that `run` writes, such as a picture.
    """

    data: Volume
    products: Sequence[Product]
    run: Callable[[], None]
    up_to_date: bool
    open: Callable[[Path], Volume]
    others: Sequence[Path] = ()
