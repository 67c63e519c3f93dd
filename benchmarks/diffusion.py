"""The structure tensor and the diffusion family."""

from functools import partial

import numpy as np

import gpufilt as gf
from benchmarks.cases import cases, score, volume
from benchmarks.peers import Peer
from gpufilt.backends import get_backend
from gpufilt.filters.diffusion.stepping import diffusion_step
from gpufilt.synthetic import snr

ITERATIONS = 20


def tensor_and_eigensystem(data):
    return gf.eigensystem(gf.structure_tensor(data, sigma=1, rho=2))


def stencil_share(report, size):
    """The step's traffic, 24 bytes a voxel at the least, as a share of the copy's 8."""
    backend = get_backend("cpu")
    arrays = backend.empty((5, size, size, size))
    arrays[...] = np.random.default_rng(0).random((size, size), np.float32) / 2
    step = partial(diffusion_step, backend, field=arrays[2:], keep=0.5, rate=0.1, recall=0.4)
    seconds = report.speed(f"stencil step, {size}^3", partial(step, previous=arrays[1], out=arrays[1]), arrays[0])
    report.figure(f"stencil step, {size}^3 / copy bandwidth", 3 * size**3 / seconds / report.copy_rate, at_least=0.5)


def speed(report):
    data, eced = volume(128), partial(gf.eced, time=4)
    peer = Peer("structure_tensor_eigen")
    report.speed("tensor and eigensystem", tensor_and_eigensystem, data, peer=peer, at_least=8)
    report.speed("ECED to time 4", eced, data, peer=Peer("itk_diffusion", kind="EED", time=4), at_least=100)
    report.threads("ECED", eced, data, at_least=1.8)
    report.memory("ECED", eced, data, at_most=12)
    report.growth("ECED", eced, at_least=0.8)
    stencil_share(report, 128)
    if "growth" not in report.skip:
        stencil_share(report, 512)

    fixed = partial(gf.perona_malik, iterations=ITERATIONS, conductance="g2", contrast=1, sigma=0)
    peer = Peer("diplib_perona_malik", iterations=ITERATIONS, kappa=1.0)
    report.speed(f"Perona-Malik, {ITERATIONS} iterations", fixed, data, peer=peer, at_least=5)
    for function in (
        gf.eed,
        gf.ced,
        gf.linear_diffusion,
        gf.implicit_smoothing,
        gf.perona_malik,
        gf.multiscale_diffusion,
    ):
        report.speed(function.__name__, function, data)
        report.memory(function.__name__, function, data)


def quality(report):
    for name, model, data in cases():
        if "white" not in name:
            continue
        single, multiple = (snr(model.clean, function(data)) for function in (gf.perona_malik, gf.multiscale_diffusion))
        report.figure(f"{name}: multi-scale less Perona-Malik", multiple - single, "dB", at_least=0.5)
        for label, function in {
            "eced": gf.eced,
            "eced, preserve_faults": partial(gf.eced, preserve_faults=True),
            **{
                f.__name__: f for f in (gf.eed, gf.ced, gf.implicit_smoothing, gf.perona_malik, gf.multiscale_diffusion)
            },
            "linear_diffusion": gf.linear_diffusion,
        }.items():
            overall, near = score(model, function(data))
            report.figure(f"{name}: {label}", overall, "dB", note=f"{near:.1f} dB near faults")
        if name == "3d-white-0":
            robustness(report, model.clean, data)


def robustness(report, clean, data):
    time = max((1, 2, 3, 4, 6), key=lambda time: snr(clean, gf.eced(data, time=time)))
    plain, gain = gf.eced(data, time=time), np.geomspace(1, 0.1, data.shape[-1])
    best = report.figure(f"3d-white-0: eced at its best time, {time}", snr(clean, plain), "dB", at_least=13)
    report.figure("loss to a tenfold gain", best - snr(clean, gf.eced(data * gain, time=time) / gain), "dB", at_most=1)
    live = np.random.default_rng(0).random(data.shape[:-1]) > 0.1
    holed = gf.eced(data * live[..., None], time=time)
    report.figure(
        "loss to a tenth dead", snr(clean[live], plain[live]) - snr(clean[live], holed[live]), "dB", at_most=1
    )


def run(report):
    speed(report)
    quality(report)
