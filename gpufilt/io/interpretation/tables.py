"""The table of faults as CSV."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpufilt.disk import PathLike, write_text

VERSION = 1


def write_fault_table(path: PathLike, table: Mapping[str, Any], *, overwrite: bool = False) -> None:
    """Save the result of `fault_table` as CSV: a row of names, which end in their units, and a row for each fault.

    What is not known is left empty. The last column, ``table_version``, is the version of this layout.
    """
    for name in table:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
            raise ValueError(f"a column's name is a letter and then letters, digits or '_', not {name!r}")
    columns = [np.asarray(column) for column in table.values()]
    if len({c.shape for c in columns}) != 1 or any(c.ndim != 1 or c.dtype.kind not in "iuf" for c in columns):
        raise ValueError("the table must be columns of numbers of one length, as from fault_table")
    rows = [[*table, "table_version"]]
    for row in zip(*columns, strict=True):
        rows.append([*(f"{round(float(x), 3):.15g}" if np.isfinite(x) else "" for x in row), str(VERSION)])
    write_text(path, "".join(",".join(row) + "\n" for row in rows), overwrite=overwrite)
