"""Reading and writing SEG-Y, beside segyio, from the page cache."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from benchmarks.timing import timed
from gpufilt.io import read, write

# The smallest cubes have every header scanned; the others are large enough to be opened from a sample.
CASES = [("IBM", 1, (100, 200, 1000)), ("IEEE", 5, (100, 200, 1000)), ("int16", 3, (100, 200, 1000))]
CASES += [
    ("IEEE", 5, (60, 100, 1500)),
    ("IEEE", 5, (64, 180, 268)),
    ("IBM", 1, (32, 180, 268)),
    ("IEEE", 5, (32, 180, 268)),
]


def run(report: Report) -> None:
    import segyio

    def theirs(path: Path) -> np.ndarray:
        return segyio.tools.cube(str(path))

    def ours(path: Path) -> np.ndarray:
        return read(path).data

    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "in.sgy"), Path(folder, "out.sgy")
        for name, code, shape in CASES:
            label = f"{name} SEG-Y {'x'.join(map(str, shape))}"
            data = 1000 * np.random.default_rng(0).standard_normal(shape, np.float32)
            segyio.tools.from_array(str(path), data.astype(np.int16) if code == 3 else data, format=code)
            assert np.array_equal(ours(path), theirs(path))
            mine, peer = timed(ours, path).seconds, timed(theirs, path).seconds
            report.figure(f"open and read {label}", data.size / mine / 1e6, "Mvoxel/s")
            report.figure(f"open and read {label} / segyio", peer / mine, "x", at_least=1, note=f"peer {peer:.3g} s")
            seconds = timed(lambda data=data: write(out, data, like=read(path), overwrite=True)).seconds
            report.figure(f"open and write {label}", data.size / seconds / 1e6, "Mvoxel/s")
