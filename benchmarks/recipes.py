"""A recipe against its commands run one by one, and against the same calls in Python.

The times are those of whole processes. `--skip growth` leaves out the surveys that are short of memory.
"""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

import gpufilt as gf
from benchmarks.batch import measured_command, mirrored
from benchmarks.report import Report
from gpufilt.synthetic import faulted, noisy, snr

CORNERS = ["4 Hz", "8 Hz", "50 Hz", "70 Hz"]
RECIPE = gf.Recipe(
    [
        {"filter": "bandpass", "corners": CORNERS},
        {"filter": "denoise", "save": "clean"},
        {"filter": "coherence", "save": "coherence"},
    ]
)


def run(report: Report) -> None:
    cases = [((600, 1500), None), ((96, 96, 256), None)]
    cases += [] if "growth" in report.skip else [((6000, 1000), 170), ((100, 130, 400), 400)]
    with tempfile.TemporaryDirectory(prefix="gpufilt-") as name:
        (Path(name) / "recipe.toml").write_text(RECIPE.to_toml(), encoding="utf-8")
        for shape in ((40, 64), (24, 24, 64)):
            compare(None, Path(name), shape, None)  # compiles the kernels
        for shape, megabytes in cases:
            compare(report, Path(name), shape, megabytes)


def compare(report: Report | None, folder: Path, shape: tuple[int, ...], megabytes: int | None) -> None:
    """Band-pass, denoise and coherence, from SEG-Y to SEG-Y."""
    model = faulted(tuple(min(n, 600 if len(shape) == 2 else 128) for n in shape)).clean
    files = [folder / f"{name}.sgy" for name in ("in", "passed", "clean", "coherence")]
    gf.write(files[0], noisy(mirrored(model, tuple(slice(0, n) for n in shape)), 5), interval=4, overwrite=True)
    flags = ["--overwrite", *(["--memory", f"{megabytes}M"] if megabytes else [])]
    commands = [
        measured_command("bandpass", *files[:2], "--corners", ",".join(CORNERS), *flags),
        measured_command("denoise", *files[1:3], *flags),
        measured_command("coherence", *files[2:], *flags),
    ]
    recipe = measured_command("run", folder / "recipe.toml", files[0], "--out", folder / "out", *flags)
    if report:
        label = " x ".join(map(str, shape)) + (f", --memory {megabytes}M" if megabytes else "")
        total = sum(command.cpu for command in commands)
        note = f"{recipe.cpu:.1f} s with its report, against {total:.1f} s"
        report.figure(f"{label}, time / three commands", recipe.cpu / total, "x", at_most=1, note=note)
        if megabytes:
            report.figure(f"{label}, peak memory", recipe.peak / 2**20, "MiB", at_most=megabytes)
        for name, wanted in RECIPE.run(gf.read(files[0])).items():
            found = gf.read(folder / "out" / f"in_{name}.sgy")
            report.figure(f"{label}, {name} against Python", snr(wanted.data, found.data), "dB", at_least=40)
    shutil.rmtree(folder / "out")
