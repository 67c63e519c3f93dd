"""Trace interpolation: quality against withheld traces, and speed against pyseistr."""

from __future__ import annotations

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline, make_interp_spline

import gpufilt as gf
from benchmarks.peers import Peer
from benchmarks.report import Report
from benchmarks.timing import timed
from gpufilt.synthetic import faulted, snr

FIELD = Path(__file__).parents[2] / "shared" / "data" / "field"
# dB of the best peer, tuned against the truth, by (faults, gap); a gap of 0 is a random 30%.
BEST_PEER = {(0, 4): 22.2, (0, 8): 4.5, (0, 0): 21.4, (4, 4): 13.4, (4, 8): 4.5, (4, 0): 14.0}
# Parts of surveys that the targets are stated on, and surveys that had no part in choosing the defaults.
TARGETS = {
    "line_alaska_31_81.sgy": np.s_[100:421, 300:800],
    "line_penobscot_xl1155.sgy": np.s_[100:421, 300:800],
    "cube_petrel_76x181x268.sgy": np.s_[6:71, 50:130, 90:250],
    "section_complex_512x512.npy": np.s_[100:421, 100:400],
}
UNSEEN = {
    "section_lulia.npy": np.s_[:577],
    "section_tp.npy": np.s_[:321],
    "section_costarica.npy": np.s_[:449],
    "line_volve_arbitrary.sgy": np.s_[:193],
    "line_ln472_muted.sgy": np.s_[:193],
    "gather_viking_60x1000.npy": np.s_[:57],
    "../other/xline.rsf": np.s_[:257],
    "../other/image2d.rsf": np.s_[:125],
}


def run(report: Report) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the gaps are too wide")
        _sections(report)
        _derivatives(report)
        _cubes(report)
        if FIELD.is_dir():
            _field(report)
            _against_straight_lines(report)
            _false_features(report)


def _kept(shape: tuple[int, ...], gap: int) -> Any:
    if gap:
        return np.indices(shape)[0] % gap == 0
    known = np.zeros(shape, bool)
    known.flat[np.random.default_rng(0).choice(known.size, round(0.3 * known.size), replace=False)] = True
    return known


def _name(gap: int) -> str:
    return f"1 in {gap}" if gap else "random 30%"


def _sections(report: Report) -> None:
    peer = Peer("pyseistr_interpolate", rect_t=40, rect_x=8, slopes_from="masked")  # its quickest way: one round
    for (faults, gap), best in BEST_PEER.items():
        data, known = faulted((320, 256), 0, faults=faults).clean, _kept((320,), gap)
        label = f"{faults} faults, {_name(gap)}"
        report.figure(label, snr(data, gf.interpolate(data, known)), "dB", at_least=best)
        report.speed(label, gf.interpolate, data, known, peer=peer, at_least=10)


def _packets() -> tuple[Any, Any]:
    x, t = np.indices((161, 256))
    data, derivative = np.zeros((2, 161, 256), np.float32)
    for x0, t0, curvature, frequency, decay in (
        (80, 40, 0.004, 0.06, 0.005),
        (60, 110, 0.003, 0.05, 0.004),
        (100, 200, -0.003, 0.07, 0.006),
    ):
        phase = t - t0 - curvature * (x - x0) ** 2
        packet = np.exp(-decay * phase**2 + 2j * np.pi * frequency * phase)
        data += packet.real
        derivative += (packet * (2j * np.pi * frequency - 2 * decay * phase)).real * -2 * curvature * (x - x0)
    return data, derivative


def _derivatives(report: Report) -> None:
    layers, x = faulted((320, 256), 0, faults=0).clean, np.arange(320)
    models = {"packets": _packets(), "layers": (layers, make_interp_spline(x, layers, 7)(x, 1))}
    for name, gap in (("packets", 8), ("packets", 16), ("layers", 4), ("layers", 8)):
        data, derivative = models[name]
        known = _kept(data.shape[:1], gap)
        for scheme in ("characteristics", "adi"):
            for label, given in (("values", None), ("derivatives", derivative)):
                result = gf.interpolate(data, known, given, scheme=scheme)
                report.figure(f"{name}, {_name(gap)}, {scheme}, {label}", snr(data, result), "dB")
    data, known = models["packets"][0], _kept((161,), 16)
    estimate = gf.estimate(gf.interpolate, data, known)
    explicit, adi = (
        timed(partial(gf.interpolate, scheme=scheme, estimate=estimate), data, known) for scheme in ("explicit", "adi")
    )
    report.figure("ADI / explicit, gap 16", explicit.seconds / adi.seconds, "x", at_least=5)
    report.figure("ADI against explicit", snr(explicit.value, adi.value), "dB", at_least=35)


def _cubes(report: Report) -> None:
    for faults in (0, 2):
        data = faulted((72, 64, 128), 0, faults=faults).clean
        for gap in (0, 4, 8):
            known, label = _kept(data.shape[:2], gap), f"cube, {faults} faults, {_name(gap)}"
            least = 20 if (faults, gap) == (0, 0) else None
            report.figure(label, snr(data, gf.interpolate(data, known)), "dB", at_least=least)
    data = faulted((96, 96, 400), 0).clean
    for gap in (0, 2):
        report.speed(f"cube, {_name(gap)}", gf.interpolate, data, _kept(data.shape[:2], gap))
    small, known = faulted((320, 256), 0, faults=4).clean, _kept((320,), 4)
    for label, arrays in (("section", (small, known)), ("cube", (data, _kept(data.shape[:2], 2)))):
        share = timed(partial(gf.estimate, gf.interpolate), *arrays).seconds / timed(gf.interpolate, *arrays).seconds
        report.figure(f"{label}, the estimate's share of the time", 100 * share, "%")
    report.memory("cube, 1 in 2", gf.interpolate, data, _kept(data.shape[:2], 2), at_most=13)


def _field(report: Report) -> None:
    """Whole lines or inlines are withheld from every field survey at hand; the figure is the gain over a spline."""
    for path in sorted(FIELD.glob("*")):
        if path.stem.endswith("_faults") or path.stem.startswith("synthetic"):
            continue
        whole = gf.read(path).data
        for gap in (2, 4):
            data = whole[: (len(whole) - 1) // gap * gap + 1]
            spline = snr(data, CubicSpline(np.arange(0, len(data), gap), data[::gap])(np.arange(len(data))))
            gain = snr(data, gf.interpolate(data, _kept(data.shape[:-1], gap))) - spline
            report.figure(f"{path.stem}, {_name(gap)}", gain, "dB", at_least=0, note=f"spline {spline:.1f} dB")


def _against_straight_lines(report: Report) -> None:
    """The lead on the withheld traces, and how well the confidence foretells the share of them that is predicted."""
    for group, parts, mean, worst in (("targets", TARGETS, 1.2, 0), ("unseen", UNSEEN, None, None)):
        leads, misses = [], []
        for name, part in parts.items():
            data = gf.read(FIELD / name).data[part]
            at = np.arange(len(data))
            for label, lines in (("1 in 2", at % 2 == 0), ("1 in 4", at % 4 == 0), ("gaps", abs(at % 64 - 31.5) > 6)):
                known = lines[np.indices(data.shape[:-1])[0]]
                filled, confidence = (a[~lines] for a in gf.interpolate(data, known, confidence=True))
                truth, straight = data[~lines], make_interp_spline(at[lines], data[lines], 1)(at[~lines])
                ours, theirs = snr(truth, filled), snr(truth, straight)
                leads.append(ours - theirs)
                misses.append(np.average(confidence, weights=truth.astype(float) ** 2) - (1 - 10 ** (-ours / 10)))
                note = f"{ours:.1f} dB, straight lines {theirs:.1f}"
                report.figure(f"{Path(name).stem}, {label}, lead", leads[-1], "dB", note=note)
        report.figure(f"{group}, mean lead", float(np.mean(leads)), "dB", at_least=mean)
        report.figure(f"{group}, least lead", min(leads), "dB", at_least=worst)
        note = f"from {min(misses):+.2f} to {max(misses):+.2f}"
        report.figure(f"{group}, mean error of the confidence", float(np.mean(np.abs(misses))), "", note=note)


def _false_features(report: Report) -> None:
    cube = gf.read(FIELD / "cube_petrel_76x181x268.sgy").data
    for width in (6, 20):
        gap, blanked = np.s_[25 : 25 + width], cube.copy()
        blanked[gap] = 0
        filled, true = (np.percentile(abs(np.diff(a[gap], 2, axis=1)), 99.9) for a in (gf.interpolate(blanked), cube))
        report.figure(f"{width} filled inlines, sharpest bends / true ones", filled / true, "x", at_most=1)

    shots = gf.read(FIELD.parent / "other" / "dune3D.H").data
    least = min(snr(shot[1::2], gf.interpolate(shot, _kept(shot.shape[:1], 2))[1::2]) for shot in shots)
    report.figure("aliased shots, 1 in 2, the worst", least, "dB", at_least=0)

    line = gf.read(FIELD / "line_alaska_31_81.sgy").data
    place = (np.arange(len(line)) - 60) % 100  # five gaps of 20 traces
    known = (place >= 20) | (np.arange(len(line)) < 60)
    edges = ndimage.binary_dilation(known, iterations=3) & ndimage.binary_dilation(~known, iterations=3)
    filled, true = (
        int((gf.detect_faults(a).probability[edges] > 0).sum()) for a in (gf.interpolate(line, known), line)
    )
    report.figure(
        "fault samples at the edges of gaps / before", filled / true, "x", at_most=1, note=f"{filled}, {true}"
    )
