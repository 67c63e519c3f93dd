"""Whole surveys: tiles against the whole, memory and speed from file to file, and runs that are cut short.

The large part needs 9 GB of temporary disk space and 6 GB of memory; `--skip growth` leaves it out.
`python -m benchmarks.batch` measures only the speed under --memory, on a tenth of that survey.
"""

from __future__ import annotations

import errno
import filecmp
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gpufilt as gf
from benchmarks.cases import volume
from benchmarks.report import Report
from benchmarks.timing import ONE_THREAD, timed
from gpufilt.cli.main import main
from gpufilt.io import Writer, outputs
from gpufilt.synthetic import faulted, noisy, snr

LARGE = (1000, 1000, 1040)  # 4.4 GB as SEG-Y
TENTH = (316, 316, 1040)
KILLS = 20
KEPT = 0.75  # the share of its speed in memory that a filter is to keep under --memory 1G


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as name:
        folder = Path(name)
        seams(report, folder)
        interruptions(report, folder)
        offsets(report, folder)
        if "growth" not in report.skip:
            large_survey(report, folder)


def seams(report: Report, folder: Path) -> None:
    """Amplitudes rise tenfold across each model. The thinnest tiles are far thinner than any halo."""
    for shape, tiles in (
        ((320, 256), ("100", "9,256", "320,9")),
        ((96, 80, 160), ("48,40,80", "8,80,160", "96,80,16")),
    ):
        gain = np.geomspace(1, 10, shape[0], dtype=np.float32).reshape(-1, *[1] * (len(shape) - 1))
        data = noisy(faulted(shape, faults=3).clean, 3) * gain
        np.save(folder / "model.npy", data)
        for name in ("eced", "denoise"):
            whole = getattr(gf, name)(data)
            for tile in tiles:
                _call(name, folder / "model.npy", folder / "tiled.npy", "--tile", tile, "--overwrite")
                tiled = np.load(folder / "tiled.npy")
                note = (
                    f"largest difference {np.abs((tiled - whole) / gain).max() / (whole / gain).std():.2%} of the RMS"
                )
                label = f"{name}, {len(shape)}-D, tiles of {tile} against whole"
                report.figure(label, snr(whole, tiled), "dB", at_least=60, note=note)


def interruptions(report: Report, folder: Path) -> None:
    source, copy, calm, out = (folder / f"{name}.sgy" for name in ("survey", "copy", "calm", "out"))
    for path in (source, copy):
        gf.write(path, volume(128))
    flags = ("--tile", "32,32,64", "--overwrite")
    measured_command("eced", source, calm, *flags)
    undisturbed = measured_command("eced", source, calm, *flags).wall

    def right() -> bool:
        return filecmp.cmp(calm, out, shallow=False) and filecmp.cmp(source, copy, shallow=False)

    wrong, rng = 0, np.random.default_rng(0)
    for _ in range(KILLS):
        child = _start("eced", source, out, *flags)
        time.sleep(rng.uniform(0.1, 1) * undisturbed)
        child.kill()
        child.wait()
        wrong += out.exists() and not right()
        measured_command("eced", source, out, *flags)
        wrong += not right()
        out.unlink()
    report.figure(f"SIGKILL at {KILLS} random moments, wrong results", wrong, at_most=0)

    import psutil

    child, journal = _start("eced", source, out, *flags, "--workers", 2), Path(f"{out}.unfinished/journal")
    while child.poll() is None and not (journal.exists() and "\n" in journal.read_text()):
        time.sleep(0.02)
    family = psutil.Process(child.pid).children(recursive=True)
    max(family, key=lambda process: process.cpu_times().user).send_signal(signal.SIGKILL)
    report.figure("a killed Dask worker, wrong results", child.wait() != 0 or not right(), at_most=0)
    out.unlink()

    writes, write = iter(range(15)), Writer.write

    def until_full(*arguments: Any) -> None:
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device (simulated)")
        write(*arguments)

    with mock.patch.object(Writer, "write", until_full):
        failed = main(["eced", str(source), str(out), "--quiet", *flags]) == 1 and not out.exists()
    _call("eced", source, out, *flags)
    report.figure("a disk that fills up, wrong results", not (failed and right()), at_most=0)


def offsets(report: Report, folder: Path) -> None:
    """The far corner of a sparse file of 2.3 billion samples, through the command line."""
    shape, corner = (1500, 1500, 1024), volume(32)
    layout, path = outputs.DenseOutput(shape), folder / "sparse.raw"
    layout.create(path)
    with open(path, "r+b") as file:  # placed by arithmetic of its own
        for i, j in np.ndindex(32, 32):
            file.seek(4 * (((1468 + i) * 1500 + 1468 + j) * 1024 + 992))
            file.write(corner[i, j].astype("<f4").tobytes())
    part = ("--inlines", "1469:", "--crosslines", "1469:", "--time-range", "992:")
    _call("eced", path, folder / "corner.npy", "--shape", "1500,1500,1024", *part)
    path.unlink()
    error = np.abs(np.load(folder / "corner.npy") - gf.eced(corner)).max()
    report.figure("beyond 2^31 samples and 8 GB, largest error", float(error), at_most=0)


def large_survey(report: Report, folder: Path) -> None:
    model = volume(256)
    in_memory = math.prod(TENTH) / timed(gf.eced, mirrored(model, tuple(slice(0, n) for n in TENTH))).seconds
    report.figure("ECED in memory, on the smaller survey", in_memory / 1e6, "Mvoxel/s")
    # Where fresh memory is slow to come by, as in a virtual machine, a smaller volume is the harder yardstick.
    at_best = model.size / timed(gf.eced, model).seconds
    report.figure("ECED in memory, 256^3", at_best / 1e6, "Mvoxel/s")
    used = {}
    for shape in (TENTH, LARGE):
        source, out = folder / "large.sgy", folder / "large_out.sgy"
        _write_survey(source, model, shape)
        label = f"{source.stat().st_size / 1e9:.2f} GB of SEG-Y, --memory 1G"
        used[shape] = measured_command("eced", source, out, "--memory", "1G", "--save-estimate", folder / "large.json")
        report.figure(f"{label}, peak memory", used[shape].peak / 2**30, "GiB", at_most=1.1)
        share, note = math.prod(shape) / used[shape].cpu / in_memory, f"{used[shape].cpu:.0f} s on all threads"
        report.figure(f"{label}, speed / in memory", share, "x", at_least=KEPT, note=note)
        report.figure(f"{label}, speed / that of 256^3", share * in_memory / at_best, "x", at_least=KEPT)
        corner = tuple(slice(n - 100, n) for n in shape)
        expected = gf.eced(mirrored(model, corner), estimate=folder / "large.json")[40:, 40:, 40:]
        report.figure(f"{label}, its last corner", snr(expected, gf.read(out)[-60:, -60:, -60:]), "dB", at_least=60)
        for path in (source, out, folder / "large.json"):
            path.unlink()
    report.figure("ten times the data, time", used[LARGE].cpu / used[TENTH].cpu, "x", at_most=11)


def smaller_survey(report: Report, folder: Path) -> None:
    model, source = volume(256), folder / "survey.sgy"
    in_memory = model.size / timed(gf.eced, model).seconds
    _write_survey(source, model, TENTH)
    used = measured_command("eced", source, folder / "out.sgy", "--memory", "1G")
    share, note = (
        math.prod(TENTH) / used.cpu / in_memory,
        f"{used.cpu:.0f} s, and a peak of {used.peak / 2**30:.2f} GiB",
    )
    report.figure("0.44 GB of SEG-Y, --memory 1G, speed / that of 256^3", share, "x", at_least=KEPT, note=note)


def _write_survey(path: Path, model: np.ndarray, shape: tuple[int, ...]) -> None:
    like = gf.Volume.blank(shape)
    with Writer(path, like) as writer:
        for box in like.slabs():
            writer.write(box, mirrored(model, box))
        writer.publish()


def mirrored(model: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    for axis, (part, n) in enumerate(zip(box, model.shape, strict=True)):
        index = np.arange(part.start, part.stop) % (2 * n)
        model = model.take(np.minimum(index, 2 * n - 1 - index), axis)
    return model


class Usage(NamedTuple):
    cpu: float
    wall: float
    peak: float


def _call(*words: object) -> None:
    if main([*map(str, words), "--quiet"]):
        raise RuntimeError(f"gpufilt {words[0]} failed")


def _start(*words: object) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, "-m", "gpufilt", *map(str, words), "--quiet"])


def measured_command(*words: object) -> Usage:
    """The child reads its own peak, since the one that `wait4` gives may be its parent's."""
    script = (
        "import re, sys, time; from gpufilt.cli.main import main; assert main() == 0; "
        "status = open('/proc/self/status').read() if sys.platform == 'linux' else 'VmHWM: nan'; "
        "print(time.process_time(), re.search(r'VmHWM:\\s*(\\w+)', status)[1])"
    )
    start = time.perf_counter()
    cpu, peak = subprocess.check_output([sys.executable, "-c", script, *map(str, words), "--quiet"]).split()
    return Usage(float(cpu), time.perf_counter() - start, 1024 * float(peak))


if __name__ == "__main__":
    os.environ.update(ONE_THREAD, GPUFILT_BACKEND="cpu")
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as name:
        smaller_survey(Report(), Path(name))
