"""Fault detection: its quality on others' labels and on our models, its false alarms, whole faults, and its speed."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import gpufilt as gf
from benchmarks.cases import fault_f1, volume
from benchmarks.report import TENFOLD
from gpufilt.backends import get_backend
from gpufilt.filters.faults.planes import crest
from gpufilt.filters.faults.result import unit_normals
from gpufilt.filters.faults.scan import _along_strike
from gpufilt.synthetic import faulted, noisy, unconformity

CUBE, SECTION = (72, 64, 128), (320, 256)
NOISES = (("white", 0), ("band", 3))
METHODS = ("learned", "scan")
QUIET = ("white-0", "band-3", "unconformity", "ragged edge", "step of gain", "footprint", "steep layers")
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def run(report):
    if DATA.is_dir():
        on_others_data(report)
    else:
        print("  the labelled and the field data are not here")
    for method in METHODS:
        on_models(report, method)
    for kind, level in NOISES:
        model = faulted(CUBE, 0, faults=2)
        clean, name = gf.denoise(noisy(model.clean, level, kind), noise="random"), f"3d-{kind}-{level}"
        report.figure(f"{name}: F1 of the moment-tensor chain", fault_f1(model, moment_tensor_chain(clean)))
        report.figure(f"{name}: F1 of Hale's likelihood", fault_f1(model, hale_likelihood(clean)))
    for shape in (CUBE, SECTION):
        errors = np.concatenate([throw_errors(shape, seed) for seed in range(4)])
        report.figure(f"{len(shape)}d: median error of the throw", np.median(errors), "samples", at_most=1)
        report.figure(f"{len(shape)}d: throws within a sample", 100 * np.mean(errors < 1), "%")
    report.figure("change of F1 in four tiles", change_in_tiles(), at_most=0.01)

    data, seconds = volume(128), {}
    for method in METHODS:
        seconds[method] = report.speed(f"detect_faults, {method}", partial(gf.detect_faults, method=method), data)
        report.memory(f"detect_faults, {method}", partial(gf.detect_faults, method=method), data)
    report.figure("detect_faults, learned / scan", seconds["scan"] / seconds["learned"], "x", at_least=1.5)
    report.growth("detect_faults", gf.detect_faults, sizes=TENFOLD, at_least=10 / 11)
    report.speed("enhance_faults, one pass", partial(gf.enhance_faults, passes=1), gf.coherence(data))


def on_others_data(report):
    for method in METHODS:
        for name, pattern, target in (("crossing cubes", "cube_*", 0.93), ("picked sections", "gsb_*", 0.84)):
            cases = [dict(np.load(path)) for path in sorted((DATA / "labelled").glob(pattern))]
            scores = [
                labelled_f1(gf.detect_faults(c["data"], method=method).probability > 0, c["faults"]) for c in cases
            ]
            goal, each = target if method == "learned" else None, ", ".join(f"{score:.3f}" for score in scores)
            report.figure(f"{method}, {name}: mean F1", np.mean(scores), at_least=goal, note=each)
    line, cube = (gf.read(DATA / f"field/{name}.sgy") for name in ("line_penobscot_xl1155", "cube_petrel_76x181x268"))
    heights = gf.fault_table(gf.label_faults(gf.detect_faults(line.data)), like=line)["height_ms"]
    report.figure("Penobscot line: faults", len(heights), at_most=30)
    report.figure("Penobscot line: the tallest", heights.max(), "ms", at_least=2000)
    report.figure("Petrel cube: faults", gf.label_faults(gf.detect_faults(cube.data)).max(), at_most=10)


def on_models(report, method):
    detect = partial(gf.detect_faults, method=method)
    for (shape, count, seeds), (kind, level) in itertools.product(((CUBE, 2, 4), (SECTION, 4, 8)), NOISES):
        models, name = [faulted(shape, seed, faults=count) for seed in range(seeds)], f"{len(shape)}d-{kind}-{level}"
        found = [detect(noisy(model.clean, level, kind, seed + 1)) for seed, model in enumerate(models)]
        scores = [fault_f1(model, faults.probability > 0) for model, faults in zip(models, found, strict=True)]
        report.figure(f"{method}, {name}: mean F1", np.mean(scores), at_least=0.95, note=f"least {min(scores):.3f}")
        if shape == CUBE:
            worst = max(map(normal_error, models, found))
            report.figure(f"{method}, {name}: median error of the normal, worst", worst, "degrees", at_most=5)
    for shape, name in itertools.product((CUBE, SECTION), QUIET):
        marked = max(100 * np.mean(detect(unfaulted(name, shape, seed)).probability > 0) for seed in range(2))
        report.figure(f"{method}, {len(shape)}d {name}, no faults: marked, worst", marked, "%", at_most=0.1)


def labelled_f1(picks, labels):
    """A pick is right, and a label found, within 2 samples of the other."""
    precision, recall = (
        np.mean(ndimage.distance_transform_edt(~a)[b] <= 2) for a, b in ((labels, picks), (picks, labels))
    )
    return 2 * precision * recall / (precision + recall)


def throw_errors(shape, seed):
    """At the samples of a noisy model's largest fault, as it was detected. Its layers are flat."""
    model = faulted(shape, seed, fold=0, faults=1)
    data = noisy(model.clean, 3, "band", seed + 1)
    throw = gf.fault_throw(gf.label_faults(gf.detect_faults(data)) == 1, data)
    return np.abs(throw[np.isfinite(throw)] + model.faults[0].throw)


def change_in_tiles():
    import dask.array

    model = faulted((128, 128, 96), faults=3)
    data = noisy(model.clean, 3, "band")
    whole, tiled = (gf.detect_faults(a).probability for a in (data, dask.array.from_array(data, (64, 64, 96))))
    return abs(fault_f1(model, whole > 0) - fault_f1(model, tiled.compute(scheduler="synchronous") > 0))


def unfaulted(name, shape, seed):
    if name == "unconformity":
        return noisy(unconformity(shape, seed, faults=0).clean, 3, "band", seed + 1)
    kind, level = {"white-0": ("white", 0), "footprint": ("footprint", 8)}.get(name, ("band", 3))
    data = noisy(
        faulted(shape, seed, fold=1.2 if name == "steep layers" else 0.5, faults=0).clean, level, kind, seed + 1
    )
    if name == "step of gain":
        data[len(data) // 2 :] *= 3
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
