"""A stack of sample blocks gives what its blocks give one by one, and the Wiener stage what plain transforms do."""

import numpy as np
import pytest

from gpufilt.backends import get_backend
from gpufilt.backends.base import as_grid
from gpufilt.engine import Block, FilterJob, Samples, example_data
from gpufilt.engine.scans import scan
from gpufilt.filters.denoising.automatic import Denoise
from gpufilt.filters.denoising.findings import NETWORKS
from gpufilt.filters.denoising.weighing import noise_in
from gpufilt.filters.denoising.wiener import at_window_centres, wiener_estimate
from gpufilt.filters.learned import shipped
from gpufilt.filters.structure.noise import local_noise
from gpufilt.filters.structure.steering import smooth_along_layers
from gpufilt.synthetic import snr


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_nothing_passes_between_the_blocks_of_a_stack(request, name, ndim):
    if name == "cuda":
        request.getfixturevalue("cuda")
    blocks = np.array([gain * example_data(ndim, seed) for seed, gain in enumerate((1, 0.01))])
    blocks[1, 3] = 0

    def noise(backend, u):
        u = backend.asarray(u)
        found = local_noise(backend, u, u != 0)
        return backend.to_host(noise_in(backend, shipped(NETWORKS[ndim]), found.mended, u != 0, None, found.slopes))

    together = noise(get_backend(name), blocks.reshape(2, *as_grid(blocks.shape[1:]))).reshape(blocks.shape)
    for block, found in zip(blocks, together, strict=True):
        assert snr(noise(get_backend("cpu"), block), found) > 70


@pytest.mark.parametrize(("shape", "block"), [((70, 90), (16, 30)), ((30, 25, 70), (8, 9, 30))])
def test_blocks_are_the_same_whether_searched_together_or_not(backend, shape, block):
    device, data = get_backend(backend), 300 * np.random.default_rng(0).standard_normal(shape, np.float32)
    data[::5, ..., :6], data[::7, ..., 40] = 0, np.nan
    sources = {"data": device.upload(data)}
    together = Samples(FilterJob(Denoise(), sources), device).blocks(block, 4)
    # A second input makes the engine take the blocks one by one.
    apart = Samples(FilterJob(Denoise(), {**sources, "mask": np.ones(shape)}), device).blocks(block, 4)
    for a, b in zip(together, apart, strict=True):
        assert (a.origin, a.unit) == (b.origin, b.unit)
        np.testing.assert_array_equal(device.to_host(a.data), device.to_host(b.data))
        np.testing.assert_array_equal(device.to_host(a.live), device.to_host(b.live))


@pytest.mark.parametrize("shape", [(3, 5), (130, 17), (2, 3, 41)])
def test_a_scan_finds_peaks_mutes_and_constants(backend, shape):
    device, u = get_backend(backend), np.random.default_rng(0).uniform(1, 2, shape).astype(np.float32)

    def facts(values):
        peaks, *found = scan(device, device.asarray(values))
        return float(peaks[0]), *found

    assert facts(-u) == (u.max(), False, False)
    assert facts(u * np.float32(1e-42))[0] == (u * np.float32(1e-42)).max()
    u[-1, ..., -1] = 0
    u[-1, ..., -12:-1] = 7
    assert facts(u) == (7, True, shape[-1] > 11)
    u[1, ..., 2] = np.nan
    assert np.isnan(facts(u)[0])


@pytest.mark.parametrize("shape", [(2, 3), (37, 50), (2, 3, 4), (19, 26, 33)])
@pytest.mark.parametrize("rough", [0, 1])
def test_without_noise_the_windows_add_up_to_the_data(backend, shape, rough):
    device = get_backend(backend)
    data, layered = map(device.asarray, np.random.default_rng(0).standard_normal((2, *shape)))
    none = at_window_centres(device, device.zeros(shape))
    found = wiener_estimate(Block(device, data), layered, none, none + np.float32(rough), np.ones(17), 0)
    np.testing.assert_allclose(device.to_host(found), device.to_host(data), atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 3), (70, 29), (3, 500), (35, 34, 11), (2, 3, 260)])
def test_steps_along_steep_and_ragged_slopes_agree(backend, shape):
    rng = np.random.default_rng(0)
    u, openness = rng.standard_normal(shape), rng.random((len(shape) - 1, *shape))
    slopes = np.clip(
        np.cumsum(rng.normal(0, 0.7, openness.shape), -1) + rng.normal(0, 4, (*openness.shape[:-1], 1)), -8, 8
    )
    expected, found = (
        device.to_host(smooth_along_layers(device, *map(device.asarray, (u, slopes, openness)), 2))
        for device in map(get_backend, ("numpy", backend))
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)
