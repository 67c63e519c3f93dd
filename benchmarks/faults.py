"""Fault detection: its quality beside the two classical chains, its false alarms and its speed."""

import itertools
from functools import partial

import numpy as np
from scipy import ndimage

import gpufilt as gf
from benchmarks.cases import fault_f1, volume
from gpufilt.backends import get_backend
from gpufilt.faults.planes import crest
from gpufilt.faults.result import unit_normals
from gpufilt.faults.scan import _along_strike
from gpufilt.synthetic import faulted, noisy, unconformity

CUBE, SECTION = (72, 64, 128), (320, 256)
NOISES = (("white", 0), ("band", 3))


def run(report):
    for seed, (kind, level) in itertools.product(range(4), NOISES):
        model, name = faulted(CUBE, seed, faults=2), f"3d-{kind}-{level}, seed {seed}"
        data = noisy(model.clean, level, kind, seed + 1)
        faults = gf.detect_faults(data, threshold=0)
        best = report.figure(f"{name}: F1", fault_f1(model, faults.probability), at_least=0.92 if seed else 0.95)
        default = fault_f1(model, faults.probability > 0.5)
        report.figure(f"{name}: F1 at the default threshold", default, at_least=best - 0.05)
        report.figure(f"{name}: median error of the normal", normal_error(model, faults), "degrees", at_most=5)
        if seed < 2:
            clean = gf.denoise(data)
            report.figure(f"{name}: F1 of the moment-tensor chain", fault_f1(model, moment_tensor_chain(clean)))
            report.figure(f"{name}: F1 of Hale's likelihood", fault_f1(model, hale_likelihood(clean)))
    for kind, level in NOISES:
        models = [faulted(SECTION, seed) for seed in range(8)]
        sections = [noisy(model.clean, level, kind) for model in models]
        found = [gf.detect_faults(data).probability > 0 for data in sections]
        report.figure(f"2d-{kind}-{level}: mean F1 at the default threshold", np.mean([*map(fault_f1, models, found)]))
        found = [moment_tensor_chain(gf.denoise(data)) for data in sections]
        report.figure(
            f"2d-{kind}-{level}: mean F1 of the moment-tensor chain", np.mean([*map(fault_f1, models, found)])
        )
    report.figure("change of F1 in four tiles", change_in_tiles(), at_most=0.01)
    for shape, name in itertools.product((CUBE, SECTION), ("white-0", "band-3", "unconformity", "ragged edge")):
        marked = max(100 * np.mean(gf.detect_faults(unfaulted(name, shape, seed)).probability > 0) for seed in range(4))
        report.figure(f"{len(shape)}d {name}, no faults: marked, worst of 4 seeds", marked, "%", at_most=0.1)

    data = volume(128)
    report.speed("detect_faults", gf.detect_faults, data)
    report.memory("detect_faults", gf.detect_faults, data)
    coherence = gf.coherence(data)
    report.speed("enhance_faults, one pass", partial(gf.enhance_faults, passes=1), coherence)


def change_in_tiles():
    import dask.array

    model = faulted((128, 128, 96), faults=3)
    data = noisy(model.clean, 3, "band")
    whole, tiled = (gf.detect_faults(a).probability for a in (data, dask.array.from_array(data, (64, 64, 96))))
    return abs(fault_f1(model, whole > 0) - fault_f1(model, tiled.compute(scheduler="synchronous") > 0))


def unfaulted(name, shape, seed):
    if name == "unconformity":
        return noisy(unconformity(shape, seed, faults=0).clean, 3, "band", seed + 1)
    kind, level = ("white", 0) if name == "white-0" else ("band", 3)
    data = noisy(faulted(shape, seed, faults=0).clean, level, kind, seed + 1)
    if name == "ragged edge":
        *lateral, time = np.indices(shape)
        data[(sum(lateral) < 30) | (time < 0.5 * lateral[0] - 10)] = 0
    return data


def normal_error(model, faults):
    """The median angle, in degrees, between the normals of the picks and those of the nearest true planes."""
    picks = np.argwhere(faults.probability > 0.5)
    nearest = np.argmin([np.abs((picks - fault.point) @ fault.normal) for fault in model.faults], axis=0)
    truth = np.array([fault.normal for fault in model.faults])[nearest]
    found = unit_normals(faults.dip[tuple(picks.T)], faults.azimuth[tuple(picks.T)])
    return np.median(np.degrees(np.arccos(np.abs(np.sum(truth.T * found, axis=0)).clip(0, 1))))


def moment_tensor_chain(data):
    slopes = gf.slopes(data)
    return gf.skeletonize(gf.enhance_faults(gf.coherence(data, slopes=slopes), slopes=slopes)).probability


def hale_likelihood(data, strike_width=4, dip_width=20):
    """Hale's (2013) thinned fault likelihood: 1 - semblance^8 in the best of 728 planes that dip 65 to 85°."""
    backend, slopes, (i, j, t) = get_backend(), gf.slopes(data), np.indices(data.shape)
    total, squares = 0, 0
    for di, dj in itertools.product((-1, 0, 1), repeat=2):
        at = [i + di, j + dj, t + di * slopes[0] + dj * slopes[1]]
        neighbour = ndimage.map_coordinates(data, at, mode="nearest")
        total, squares = total + neighbour, squares + neighbour**2
    side, ends = 1 + dip_width, 1 + 2 * dip_width
    border = np.array([side, side, ends])
    inner = tuple(slice(b, -b) for b in border)
    fields = [backend.asarray(np.pad(field, np.c_[border, border])) for field in (total**2, 9 * squares)]

    def smoothed(field, direction, width):
        """With two-sided exponential weights of standard deviation `width`."""
        steps = np.arange(-2 * width, 2 * width + 1)
        taps = np.ravel_multi_index(tuple((np.rint(np.outer(steps, direction)).astype(int) + border).T), field.shape)
        line = backend.constant(taps, np.int32), backend.constant(np.exp(-np.sqrt(2) * np.abs(steps) / width))
        out = backend.zeros(field.shape)
        backend.run(_along_strike, data.shape, field, side, ends, int(taps[2 * width]), *line, len(steps), out)
        return out

    xp = backend.xp
    least, normal = xp.ones(data.shape, np.float32), backend.zeros((3, *data.shape))
    dips = np.arange(np.radians(65), np.radians(85), 0.5 / dip_width)
    for angle in np.arange(0, np.pi, 0.5 / strike_width):
        cos, sin = np.cos(angle), np.sin(angle)
        along = [smoothed(field, (-sin, cos, 0), strike_width) for field in fields]
        for lean in (*1 / np.tan(dips), *-1 / np.tan(dips)):
            above, below = (smoothed(field, (lean * cos, lean * sin, 1), dip_width)[inner] for field in along)
            semblance = above / (below + np.float32(1e-30))
            plane = backend.constant(np.array([cos, sin, -lean]) / np.hypot(1, lean)).reshape(3, 1, 1, 1)
            xp.copyto(normal, plane, where=semblance < least)
            least = xp.minimum(least, semblance)
    likelihood = ndimage.gaussian_filter(1 - backend.to_host(least) ** 8, 1)
    return backend.to_host(crest(backend, backend.asarray(likelihood), normal))
