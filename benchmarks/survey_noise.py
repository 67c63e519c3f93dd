"""`denoise` and `remove_footprint` on the noise of migrated surveys, and on features that look like it."""

from __future__ import annotations

import json
import runpy
import sys
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy import ndimage

import gpufilt as gf
from benchmarks import cases
from benchmarks.denoise import FIELD
from benchmarks.report import Report
from benchmarks.timing import timed
from gpufilt.synthetic import Array, faulted, noisy, snr

BENCH = FIELD.parents[1] / "bench"
KEPT = {"flat spot": 0.85, "narrow graben": 0.85, "bright spot": 0.75}


def run(report: Report) -> None:
    if BENCH.is_dir():
        with mock.patch.object(sys, "path", [str(BENCH), *sys.path]):
            surveys = SimpleNamespace(**runpy.run_path(str(BENCH / "surveys.py")))
        against_peers(report, surveys)
        field_data(report, surveys)
    else:
        print(f"  the cases with real surveys are left out, since {BENCH} is absent")
    for shape in ((192, 128), (64, 48, 96)):
        for name, data, feature in look_alikes(shape):
            report.figure(f"{len(shape)}d {name}, kept", kept(data, feature), at_least=0.75)
    for name, clean, data in footprints((64, 64, 96)):
        note = f"from {snr(clean, data):.1f}; denoise {snr(clean, gf.denoise(data)):.1f}"
        report.figure(f"remove_footprint, {name}", snr(clean, gf.remove_footprint(data)), "dB", note=note)
    cost(report)


def against_peers(report: Report, surveys: SimpleNamespace) -> None:
    """The peers' scores were recorded with each tuned against the truth."""
    theirs, leads = json.loads((BENCH / "surveys.json").read_text(encoding="utf-8")), []
    for name, truth, data in surveys.denoising_cases():
        ours, (peer, best) = snr(truth, gf.denoise(data)), max(theirs[name].items(), key=lambda item: item[1])
        note = f"{peer} {best:.2f}; noise='random' {snr(truth, gf.denoise(data, noise='random')):.2f}"
        report.figure(name, ours, "dB", at_least=best - 1, note=note)
        leads.append(ours - best)
    report.figure("mean lead over the best peer", np.mean(leads), "dB", at_least=0.5)
    for name, data, feature in surveys.subtle_features():
        report.figure(f"{name}, kept", kept(data, feature), at_least=KEPT[name])
    for shape, faults in cases.SHAPES.values():
        clean = faulted(shape, 33, faults=faults).clean
        noise = surveys.with_noise(clean, 0, "limited", 33) - clean
        report.figure(f"{len(shape)}d pure noise, RMS left", gf.denoise(noise).std() / noise.std(), at_most=0.25)
        report.figure(f"{len(shape)}d clean model", snr(clean, gf.denoise(clean)), "dB", at_least=35)


def field_data(report: Report, surveys: SimpleNamespace) -> None:
    cube = np.load(FIELD / "cube_penobscot_footprint.npy")
    for call in (gf.denoise, gf.remove_footprint):
        left = 10 * np.log10(surveys.stripe_energy(call(cube)) / surveys.stripe_energy(cube))
        report.figure(f"{call.__name__}, stripes of the Penobscot cube", left, "dB", at_most=-12)
    for name, first, bounds in (
        ("section_acf2.npy", 0, {"at_least": 0.5, "at_most": 0.75}),
        ("line_volve_arbitrary.sgy", 300, {"at_most": 0.12}),
        ("line_penobscot_xl1155.sgy", 0, {}),
        ("line_alaska_31_81.sgy", 0, {}),
        ("cube_petrel_76x181x268.sgy", 0, {}),
    ):
        data = gf.read(FIELD / name).data
        removed = np.linalg.norm((data - gf.denoise(data))[..., first:]) / np.linalg.norm(data[..., first:])
        report.figure(f"{name}, RMS removed", removed, **bounds)


def cost(report: Report) -> None:
    """The default beside the cautious filter, on each kind of noise that makes it run other stages."""
    clean = faulted((128, 128, 128)).clean
    shared = with_shared_noise(clean, 5)
    for name, data in (
        ("random", noisy(clean, 5)),
        ("shared", shared),
        ("shared and striped", noisy(shared, 10, "footprint")),
    ):
        ours, cautious = (timed(partial(gf.denoise, noise=kind), data).seconds for kind in ("auto", "random"))
        report.figure(f"time on {name} noise, over noise='random'", ours / cautious, "x", note=f"{ours:.2f} s")
    report.memory("denoise, shared noise", gf.denoise, shared, at_most=16)


def with_shared_noise(clean: Array, snr_db: float, seed: int = 1) -> Array:
    """`clean` with noise in its own band, mixed over a few traces."""
    noise = ndimage.gaussian_filter(noisy(clean, 0, "band", seed) - clean, (1,) * (clean.ndim - 1) + (0,))
    return (clean + noise * (clean.std() / noise.std() / 10 ** (snr_db / 20))).astype(np.float32)


def kept(data: Array, feature: Array) -> float:
    """The share of a feature that comes through `denoise`, when it is added to the data."""
    change = gf.denoise(data + feature) - gf.denoise(data)
    return float(np.sum(change * feature) / np.sum(feature**2))


def look_alikes(shape: tuple[int, ...], seed: int = 50) -> Iterator[tuple[str, Array, Array]]:
    """Yield (name, layers with shared noise at 10 dB, a change to the layers that could be taken for noise)."""
    clean = faulted(shape, seed, fold=0.2, faults=0).clean
    data, grid = with_shared_noise(clean, 10, seed), np.indices(shape, float)
    x, t = grid[0] - shape[0] / 2, grid[-1] - shape[-1] / 2

    def wavelet(lag: Array) -> Array:
        return (1 - 2 * (0.1 * np.pi * lag) ** 2) * np.exp(-((0.1 * np.pi * lag) ** 2))

    def moved(lag: Array) -> Array:
        return ndimage.map_coordinates(clean, [*grid[:-1], grid[-1] - lag], mode="reflect") - clean

    hummocks = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 2.5)
    body, bank = np.exp(-((x / 25) ** 4) - (t / 12) ** 4), np.maximum(1 - (x / 8) ** 2, 0)
    features = {
        "steep flank": moved(24 * np.tanh(x / 12)),
        "unconformity": moved(0.8 * x) * (t > 0.1 * x),
        "fault-plane reflection": 2 * wavelet(t - 1.2 * x),
        "channel": 3 * wavelet(t - 6 * bank) * (bank > 0) - clean * (t > 0) * (t < 6 * bank),
        "chaotic body": body * moved(4 * hummocks / hummocks.std()),
        "straight fault along a line": moved(3 * (x > 0)) * np.exp(-((x / 12) ** 2)),
    }
    for name, feature in features.items():
        yield name, data, feature.astype(np.float32)


def footprints(shape: tuple[int, int, int], seed: int = 60) -> Iterator[tuple[str, Array, Array]]:
    """Yield (name, folded and faulted layers, the same with one kind of footprint)."""
    clean, rng = faulted(shape, seed, fold=0.3, faults=1).clean, np.random.default_rng(seed)
    i, j, t = np.indices(shape)
    streaks = ndimage.gaussian_filter(rng.standard_normal(shape), (15, 0, 1), mode="wrap")
    streaks -= ndimage.gaussian_filter1d(streaks, 2, axis=1)
    lags = 0.5 * np.cos(2 * np.pi * i / 4.3)
    for name, data in {
        "periodic gain, oblique": clean * (1 + 0.3 * np.cos(2 * np.pi * (i + 0.6 * j) / 5)),
        "periodic time shift": ndimage.map_coordinates(clean, [i, j, t - lags], mode="reflect"),
        "irregular noise, fading": clean + 0.5 * streaks / streaks.std() * np.exp(-2 * t / shape[-1]),
    }.items():
        yield name, clean, data.astype(np.float32)
