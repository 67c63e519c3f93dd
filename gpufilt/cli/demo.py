"""`gpufilt demo`: denoise a synthetic survey, score the result and draw it."""

from __future__ import annotations

import argparse
import itertools
import time
from pathlib import Path

import numpy as np

import gpufilt as gf
from gpufilt import plot, synthetic
from gpufilt.backends import get_backend

INPUT_SNR = 0  # dB
SAMPLE_INTERVAL = 4  # ms
SMALLEST, LARGEST = 32, 320  # making the largest model takes several GB


def add_commands(subparsers: argparse._SubParsersAction) -> None:
    summary = "denoise a synthetic survey, report SNR and speed, and save a picture"
    parser = subparsers.add_parser("demo", help=summary, description=summary)
    parser.add_argument("--size", type=int, default=128, help="samples along each axis (default: %(default)s)")
    parser.add_argument("--backend", help="cuda, cpu or numpy (default: the fastest that works)")
    parser.add_argument("--qc", type=Path, metavar="PNG", help="the picture (default: a new gpufilt-demo.png)")
    parser.add_argument("--overwrite", action="store_true", help="replace the picture if it exists")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if not SMALLEST <= args.size <= LARGEST:
        raise ValueError(f"--size must be from {SMALLEST} to {LARGEST}, not {args.size}")
    path = _picture_path(args.qc, args.overwrite)
    backend = get_backend(args.backend).name

    print(f"Making a faulted survey of {args.size} x {args.size} x {args.size} samples, with noise", flush=True)
    clean = synthetic.faulted((args.size,) * 3, faults=3).clean
    data = synthetic.noisy(clean, INPUT_SNR)
    gf.denoise(data[:SMALLEST, :SMALLEST], backend=backend)  # compiles the kernels, which is no part of the speed
    start = time.perf_counter()
    result = gf.denoise(data, backend=backend)
    seconds = time.perf_counter() - start

    score = f"{INPUT_SNR:.1f} dB before, {synthetic.snr(clean, result):.1f} dB after"
    print(f"Backend: {backend}")
    print(f"SNR:     {score}")
    print(f"Speed:   {seconds:.3g} s, {data.size / seconds / 1e6:.3g} million samples a second")
    times = SAMPLE_INTERVAL * np.arange(args.size)
    plot.qc(data, result, coordinates=(None, None, times), unit="ms", title=f"gpufilt.denoise: {score}").savefig(path)
    print(f"Picture: {path}")


def _picture_path(asked: Path | None, overwrite: bool) -> Path:
    if asked is None:
        paths = (Path(f"gpufilt-demo-{n}.png" if n > 1 else "gpufilt-demo.png") for n in itertools.count(1))
        return next(path for path in paths if overwrite or not path.exists())
    if asked.suffix.lower() != ".png":
        raise ValueError(f"--qc needs a name that ends in .png, not {asked}")
    if not asked.parent.is_dir():
        raise FileNotFoundError(f"the folder {asked.parent} does not exist")
    if asked.exists() and not overwrite:
        raise FileExistsError(f"{asked} exists; pass --overwrite to replace it")
    return asked
