"""The speed at which the host would hold back a GPU that took no time, on 256³. It needs no GPU, and times none.

Launches are those of our kernels and of CuPy's array operations together. An operation counts as one, although a sort
or a transform may take CuPy a few; `stack` and `concatenate` count as one for each array. Views and allocations are
free. A blocking download is any wait of the host for the device. The time is the host's, with the estimate, and leaves
out what CuPy and the driver take for a launch. The command is timed without its start-up: the imports, and building the
parser, which has a row of its own.
"""

from __future__ import annotations

import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpufilt as gf
from benchmarks.cases import volume
from benchmarks.report import Report
from benchmarks.survey_noise import with_shared_noise
from benchmarks.timing import timed
from gpufilt.cli.main import main, make_parser
from gpufilt.synthetic import faulted

SIZE, REPEATS = 256, 7
MOST_LAUNCHES, MOST_DOWNLOADS = 400, 20


def run(report: Report) -> None:
    import segyio

    data = volume(SIZE)
    shared = with_shared_noise(np.pad(faulted((SIZE // 2,) * 3).clean, (0, SIZE // 2), mode="symmetric"), 5)
    measure(report, "denoise", partial(gf.denoise, data, backend="cuda"), 300)
    # This model's straight faults look like stripes at first, so its estimate also tries a footprint.
    measure(report, "denoise, shared noise", partial(gf.denoise, shared, backend="cuda"), 300)
    measure(report, "detect_faults", partial(gf.detect_faults, data, backend="cuda"), 200)
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as folder:
        source, out = (str(Path(folder, name)) for name in ("in.sgy", "out.sgy"))
        segyio.tools.from_array(source, data, format=segyio.SegySampleFormat.IBM_FLOAT_4_BYTE)
        command = partial(_command, "denoise", source, out, "--backend", "cuda", "--overwrite")
        parser, seconds = timed(make_parser)
        with mock.patch("gpufilt.cli.main.make_parser", return_value=parser):
            measure(report, "gpufilt denoise, IBM SEG-Y", command, 60, files=True)
    report.figure("building the command line's parser", 1e3 * seconds, "ms")


def measure(report: Report, label: str, call: Callable[[], Any], at_least: float, files: bool = False) -> None:
    """With `files`, threads read and write beside the filter, so the wall clock counts: it needs two idle cores."""
    from benchmarks.free_device import FreeDevice

    with FreeDevice().installed() as device:
        counts, times = device.record(call), []
        for _ in range(REPEATS):
            start = np.array([time.process_time(), time.perf_counter()])
            device.replay(call)
            times.append([time.process_time(), time.perf_counter()] - start)
    cpu, wall = np.min(times, axis=0)
    note = f"{1e3 * cpu:.0f} ms of CPU time" + f", {1e3 * wall:.0f} ms by the wall clock" * files
    rate = SIZE**3 / (wall if files else cpu) / 1e6
    report.figure(f"{label}, ceiling", rate, "Mvoxel/s", at_least=at_least, note=note)
    note = f"{counts.kernels.total()} kernels, {counts.operations.total()} array operations"
    report.figure(f"{label}, launches", counts.launches, at_most=None if files else MOST_LAUNCHES, note=note)
    report.figure(f"{label}, blocking downloads", counts.waits, at_most=None if files else MOST_DOWNLOADS)


def _command(*words: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        if main(list(words)):
            raise RuntimeError(errors.getvalue())
