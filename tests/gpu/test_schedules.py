"""The hand-made GPU schedules, on shapes that cross the edges of their tiles, and their traffic."""

import itertools

import numpy as np
import pytest

from gpufilt.backends import cuda as cuda_backend
from gpufilt.backends import get_backend, separable
from gpufilt.doctor.agreement import decibels
from gpufilt.filters.diffusion.stepping import diffusion_step
from gpufilt.filters.structure.smoothing import divide
from tests.gpu import nvrtc

SHAPES = [(1, 1), (2, 3), (17, 65), (33, 129), (1, 5, 7), (2, 1, 2), (3, 2, 1), (35, 17, 9), (5, 18, 66), (4, 15, 63)]


def on_both(function, *arrays):
    """The agreement in dB of `function(backend, *arrays)` on cuda with the reference."""
    results = []
    for backend in map(get_backend, ("numpy", "cuda")):
        own = [None if array is None else backend.asarray(array.copy()) for array in arrays]
        results.append(backend.to_host(function(backend, *own)))
    return decibels(*results)


@pytest.fixture
def device(cuda):
    if not cuda.real:
        cuda.order = "both"
    return cuda


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("full", [False, True])
def test_diffusion_step(device, shape, full):
    rng = np.random.default_rng(0)
    u, previous, scale = rng.uniform(0, 1, (3, *shape))
    field = rng.uniform(-0.5, 0.5, (3 * len(shape) - 3 if full else len(shape), *shape))

    def step(backend, u, previous, field, scale):
        return diffusion_step(backend, u, field, scale, keep=0.1, rate=1, recall=-0.1, previous=previous, out=previous)

    assert on_both(step, u, previous, field, None if full else scale) > 110


@pytest.mark.parametrize(
    ("shape", "radii"),
    [
        *((shape, (2, 3, 4)[-len(shape) :]) for shape in SHAPES),
        ((3, 700), (0, 47)),  # the widest that is not left to the FFT, over several tiles
        ((70, 257), (12, 0)),
        ((150, 2, 5), (47, 0, 9)),
        ((130, 3, 100), (48, 1, 60)),
    ],
    ids=str,
)
def test_separable(device, shape, radii):
    rng = np.random.default_rng(0)
    weights = [rng.normal(size=2 * radius + 1) for radius in radii]  # not symmetric, so that a reversal shows
    u, times = rng.normal(size=(2, *shape))
    assert on_both(lambda backend, u, times: separable(backend, u, weights, times=times), u, times) > 110


@pytest.mark.parametrize("shape", [(1, 1, 300), (3, 9, 33), (37, 2, 3), (1, 41, 5), (19, 17, 2)], ids=str)
def test_the_generic_launcher_visits_each_site_once_in_several_launches_too(device, monkeypatch, shape):
    monkeypatch.setattr(cuda_backend, "_MOST_BLOCKS", 2)
    backend = get_backend("cuda")
    sums = backend.asarray(np.full(shape, 8))
    divide(backend, sums, backend.asarray(np.full(shape, 2)))
    assert (backend.to_host(sums) == 4).all()


def test_a_large_upload_is_one_copy(cuda, monkeypatch):
    backend = get_backend("cuda")
    monkeypatch.setattr(cuda_backend, "_LARGE", 100)
    data = np.arange(60, dtype=">f4").reshape(6, 10).T
    cuda.reset()
    np.testing.assert_array_equal(backend.to_host(backend.upload(data)), data)
    assert cuda.volumes_copied(data) == (1, 1)


@pytest.mark.parametrize("stage", ["stencil", "gaussian"])
def test_the_hot_kernels_move_little_more_than_they_must(cuda, stage):
    backend, shape = get_backend("cuda"), (32, 32, 128) if stage == "stencil" else (48, 48, 64)
    u, previous, *_ = fields = backend.zeros((5, *shape))
    cuda.reset()
    cuda.count_traffic = True
    if stage == "stencil":
        diffusion_step(backend, u, fields[2:], keep=1, rate=1, previous=previous, out=previous)
    else:
        separable(backend, u, [np.ones(9)] * 3)
    for launch in cuda.launches:
        traffic = launch.traffic
        assert traffic.by_launch / u.size == pytest.approx(24 if stage == "stencil" else 8, abs=0.01)
        assert traffic.by_blocks <= 1.5 * traffic.by_launch
        assert traffic.wanted_by_warps >= 0.8 * traffic.by_warps


@pytest.mark.skipif(bool(nvrtc.unavailable()), reason=str(nvrtc.unavailable()))
@pytest.mark.parametrize("radius", [4, 8, 12, 16, 24, 32, 47])
def test_nvrtc_spills_at_no_width_of_the_gaussian(cuda, radius):
    backend = get_backend("cuda")
    u, weights = backend.zeros((48, 3)), np.ones(2 * radius + 1)
    cuda.reset()
    for times, along in itertools.product((None, u), (None, np.ones(3))):
        separable(backend, u, [weights, along], times=times)
    for launch, architecture in itertools.product(cuda.launches, nvrtc.architectures()):
        found = nvrtc.compile_module(launch.code, launch.options, architecture)
        assert (found.spilled_bytes, found.stack_bytes) == (0, 0), architecture
