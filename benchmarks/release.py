"""This checkout against the first release: speed and peak memory on one thread, at 128³.

The release is unpacked from the repository's history, and each side runs in processes of its own, in turns. To measure
some rows only, name them: ``python -m benchmarks.release eced ibm``.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.cases import volume
from benchmarks.peers import CHECKOUT
from benchmarks.report import OPTIONAL, Report
from benchmarks.timing import ONE_THREAD

RELEASE = "5906ba4"
ROUNDS = 2


class Row(NamedTuple):
    """`measure` names a function of `benchmarks.subject`, and `function` one of gpufilt."""

    label: str
    measure: str
    function: str
    options: dict[str, Any]
    times_as_fast: float
    memory: float | None = None  # the most that the peak may be, in sizes of the input


ROWS = {
    "denoise": Row("denoise", "speed", "denoise", {}, 1, memory=10),
    "random": Row('denoise(noise="random")', "speed", "denoise", {"noise": "random"}, 2.5),
    "eced": Row("eced(time=4, sigma=1, rho=2)", "speed", "eced", {"time": 4, "sigma": 1, "rho": 2}, 1.3, memory=7),
    "faults": Row("detect_faults", "speed", "detect_faults", {}, 1.5, memory=12),
    "ibm": Row("writing IBM SEG-Y", "ibm_writing", "write", {}, 3),
    "first": Row("the first denoise, with an empty kernel cache", "first_call", "denoise", {}, 1.5),
    "first-wall": Row("the same by the clock, on two threads", "first_call_by_the_clock", "denoise", {}, 1.5),
}


def run(report: Report, names: Iterable[str] = ROWS, rounds: int = ROUNDS) -> None:
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as name:
        release, data = Path(name, "release"), Path(name, "data.npy")
        if not _unpack(release):
            report.leave_out(f"ratios to {RELEASE}", "needs git, and a checkout with its history")
            return
        np.save(data, volume(128))
        for row in map(ROWS.__getitem__, names):
            # The release took all noise for random, and had no option to say so.
            sides = ((release, {k: v for k, v in row.options.items() if k != "noise"}), (CHECKOUT, row.options))
            times = [
                _ask(tree, row.measure, row.function, options, data) for _ in range(rounds) for tree, options in sides
            ]
            old, new = min(times[::2]), min(times[1::2])
            note = f"{new:.3g} s against {old:.3g} s"
            report.figure(f"{row.label} / {RELEASE}", old / new, "x", at_least=row.times_as_fast, note=note)
            if row.memory is None:
                continue
            label = f"{row.label}, peak memory"
            if "memory" in report.skip or sys.platform != "linux":
                report.leave_out(label, "skipped" if "memory" in report.skip else "needs Linux")
                continue
            old, new = (_ask(tree, "memory", row.function, options, data) for tree, options in sides)
            report.figure(label, new, "x input", at_most=row.memory, note=f"{old:.3g} at {RELEASE}")


def _unpack(folder: Path) -> bool:
    command = ["git", "archive", "--format=zip", RELEASE, "gpufilt", "cuda_kernels"]
    try:
        archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    zipfile.ZipFile(BytesIO(archive)).extractall(folder)
    return True


def _ask(tree: Path, measure: str, function: str, options: dict[str, Any], data: Path) -> float:
    """A figure from a fresh process that imports the gpufilt in `tree`."""
    environment = {**os.environ, **ONE_THREAD, "GPUFILT_BACKEND": "cpu", "PYTHONPATH": str(CHECKOUT)}
    if measure == "memory":  # as in Report.memory
        environment["MALLOC_MMAP_THRESHOLD_"] = "131072"
    words = ["-m", "benchmarks.subject", measure, function, json.dumps(options), str(data)]
    done = subprocess.run([sys.executable, *words], cwd=tree, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"measuring {function} in {tree} failed:\n{done.stderr}")
    return float(done.stdout)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.release", description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="ROW", help=f"rows (default: all): {', '.join(ROWS)}")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="how often each side is timed")
    parser.add_argument("--skip", nargs="+", default=[], choices=OPTIONAL, help="measurements to leave out")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in ROWS]:
        parser.error(f"unknown row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    report = Report(skip=args.skip)
    run(report, args.names or ROWS, args.rounds)
    return 1 if report.missed else 0


if __name__ == "__main__":
    sys.exit(main())
