"""The task that runs `gpufilt denoise` from one IBM SEG-Y file to another."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpufilt as gf
from benchmarks.gpu import clocks, inputs, rows
from benchmarks.gpu.rows import Row, Settings, figure, rate
from gpufilt.cli.main import main
from gpufilt.doctor.agreement import decibels

_FORMAT_CODE, _IBM = 3224, 1  # the place in a SEG-Y file, and the code
_SEAMLESS = 40  # dB between a run in tiles and one on the whole volume


def end_to_end(backend: Any, settings: Settings) -> Iterator[Row]:
    """The time runs from opening the input until the output is on the disk. It leaves out Python's imports."""
    source, target, estimate = map(settings.path, ("in.sgy", "out.sgy", "estimate.json"))
    _write_ibm(source, inputs.cube(settings.size))
    data = gf.read(source).data
    gf.estimate(gf.denoise, data, backend=backend).save(estimate)
    expected = gf.denoise(data, estimate=estimate, backend=backend)  # which also compiles

    def command() -> None:
        if status := main(["denoise", str(source), str(target), "--backend", "cuda"]):
            raise RuntimeError(f"gpufilt denoise exited with {status}")

    seconds = clocks.wall(backend, command)
    some = (slice(None), slice(None, None, 16))  # every inline, since tiles are cut between those
    row = rows.agreement("", decibels(expected[some], gf.read(target).data[some]), _SEAMLESS)
    cells = {
        "MB": figure(source.stat().st_size / 1e6),
        "seconds": figure(seconds),
        "Mvoxel/s": rate(data.size, seconds),
    }
    yield Row(f"gpufilt denoise, IBM floats, {settings.size}³", cells | row.cells, row.verdict)


def _write_ibm(path: Path, data: np.ndarray) -> None:
    """A new file gets IEEE floats, and a copy those of its original. Zeros are the same in both."""
    blank = path.with_name("blank.sgy")
    gf.write(blank, np.zeros(data.shape, np.float32))
    with blank.open("r+b") as file:
        file.seek(_FORMAT_CODE)
        file.write(_IBM.to_bytes(2, "big"))
    gf.write(path, data, like=gf.read(blank))
