"""Slopes, local similarity and the plane-wave filters, beside pyseistr and pyortho."""

from functools import partial

import numpy as np
from scipy import ndimage

import gpufilt as gf
from benchmarks import peers
from benchmarks.cases import SHAPES, cases, score, volume
from benchmarks.peers import Peer
from gpufilt.synthetic import faulted, noisy

DEFAULT_SLOPE_ERROR = {"2d-clean": 0.04, "2d-white-0": 0.12, "3d-clean": 0.04, "3d-white-0": 0.08}
TUNED_RADIUS = {"2d-clean": (8, 120), "2d-white-0": (12, 120), "3d-clean": (3, 3, 40), "3d-white-0": (12, 12, 80)}


def along(method, data, slopes):
    return gf.plane_wave_filter(data, method=method, slopes=slopes)


def run(report):
    slope_errors(report)
    filter_quality(report)
    similarity_agreement(report)
    speed_and_memory(report)


def slope_errors(report):
    for label, (shape, faults) in SHAPES.items():
        model = faulted(shape, faults=faults)
        for case, data in ((f"{label}-clean", model.clean), (f"{label}-white-0", noisy(model.clean, 0))):
            for name, options, target in (
                ("tensor", {}, DEFAULT_SLOPE_ERROR[case]),
                ("pwd", {"method": "pwd"}, DEFAULT_SLOPE_ERROR[case]),
                ("pwd, tuned", {"method": "pwd", "radius": TUNED_RADIUS[case]}, peers.SLOPE_ERROR[case]),
            ):
                error = (gf.slopes(data, **options) - model.slopes)[:, model.fault_distance > 5]
                report.figure(f"slope error, {case}, {name}", np.sqrt(np.mean(error**2)), at_most=target)


def filter_quality(report):
    """Both sides get the same slopes, and pyseistr the damping that suits it best."""
    for case, model, data in cases():
        slopes = gf.slopes(data)
        for radius in (2, 5) if data.ndim == 2 else (2,):
            scores = {
                method: score(model, gf.plane_wave_filter(data, method=method, radius=radius, slopes=slopes))
                for method in ("mean", "median", "lum", "similarity-mean")
            }
            for method, (overall, near_faults) in scores.items():
                least, note = None, f"{near_faults:.1f} dB near faults"
                peer = Peer("pyseistr_smooth", radius=radius, median=method == "median", eps=0.1)
                if method in ("mean", "median") and (theirs := report.peer(peer, data, slopes)):
                    least = round(score(model, theirs.value)[0], 1) - 0.05
                    note += f"; pyseistr {least + 0.05:.1f} dB"
                report.figure(f"{case}, {method}, radius {radius}", overall, "dB", at_least=least, note=note)
            gain = {method: np.subtract(found, scores["mean"]) for method, found in scores.items()}
            label = f"{case}, radius {radius}, over the mean"
            report.figure(f"{label}: similarity-mean near faults", gain["similarity-mean"][1], "dB", at_least=2)
            for method in ("median", "lum") if "spiky" in case else ():
                report.figure(f"{label}: {method}", gain[method][0], "dB", at_least=0)


def similarity_agreement(report):
    for label, (shape, faults) in SHAPES.items():
        clean = faulted(shape, faults=faults).clean
        data = noisy(clean, 3)
        blurred = ndimage.gaussian_filter(data, 1.2)
        for name, pair in {"clean and noisy": (clean, data), "blurred and removed": (blurred, data - blurred)}.items():
            if theirs := report.peer(Peer("pyortho_similarity"), *pair):
                found = np.corrcoef(gf.local_similarity(*pair).ravel(), theirs.value.ravel())[0, 1]
                report.figure(f"similarity, {label}, {name}: correlation with pyortho", found, at_least=0.98)


def speed_and_memory(report):
    data, small = volume(128), volume(96)
    other, slopes = ndimage.gaussian_filter(data, 1), gf.slopes(small)
    for label, call, arrays, peer, times in (
        ("slopes, tensor", gf.slopes, (data,), None, None),
        ("slopes, pwd", partial(gf.slopes, method="pwd"), (data,), Peer("pyseistr_slopes"), 15),
        ("local similarity", gf.local_similarity, (data, other), Peer("pyortho_similarity"), 30),
        ("orthogonalize", gf.orthogonalize, (other, data - other), None, None),
        ("mean", partial(along, "mean"), (small, slopes), Peer("pyseistr_smooth", radius=2), 20),
        ("median", partial(along, "median"), (small, slopes), Peer("pyseistr_smooth", radius=2, median=True), 20),
        ("similarity-mean with its slopes", gf.plane_wave_filter, (data,), None, None),
    ):
        report.speed(label, call, *arrays, peer=peer, at_least=times)
        report.memory(label, call, *arrays, at_most=14)
