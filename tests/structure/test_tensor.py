import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.filters.structure.smoothing import gaussian
from gpufilt.synthetic import plane_wave, snr


@pytest.mark.parametrize(("shape", "sigma", "rho"), [((33, 50), 1, 3), ((20, 23, 37), (1, 1.5, 2), (2, 0, 4))])
def test_matches_scipy(backend, shape, sigma, rho):
    data = np.random.default_rng(0).standard_normal(shape)
    gradient = [ndimage.gaussian_filter(data, sigma, order=unit) for unit in np.eye(data.ndim, dtype=int)]
    pairs = zip(*np.triu_indices(data.ndim), strict=True)
    wanted = np.stack([ndimage.gaussian_filter(gradient[a] * gradient[b], rho) for a, b in pairs])
    # SciPy's truncated derivative is up to 0.05% short on a ramp; ours is exact.
    assert snr(wanted, gf.structure_tensor(data, sigma=sigma, rho=rho, backend=backend)) > 60


@pytest.mark.parametrize("sigma", [0, 0.3, 1, 2])
def test_a_ramp_gives_its_gradient(sigma):
    x, t = np.indices((30, 30))
    tensor = gf.structure_tensor(1 + 2 * x + 3 * t, sigma=sigma, rho=1)
    np.testing.assert_allclose(tensor[:, 15, 15], [4, 6, 9], rtol=1e-4)


@pytest.mark.parametrize("slopes", [(0.0, 0.5), (-2.0, 1.0)])
def test_a_plane_wave_has_one_direction(backend, slopes):
    tensor = gf.structure_tensor(plane_wave((35, 35, 35), slopes, 0.1), backend=backend)
    values, vectors = gf.eigensystem(tensor[:, 17, 17, 17], backend=backend)
    assert values[1] < 1e-4 * values[0]
    np.testing.assert_allclose(-vectors[0, :2] / vectors[0, 2], slopes, atol=0.005)


def test_dead_traces_and_mutes_are_no_edges():
    data = plane_wave((60, 80), 0.3).copy()
    whole = gf.structure_tensor(data)
    data[[20, 31, 32]], data[45:] = 0, np.nan
    assert snr(whole[:, :45], gf.structure_tensor(data)[:, :45]) > 20


def test_a_dropped_axis_has_zero_components():
    section = np.random.default_rng(0).standard_normal((9, 20))
    tensor = gf.structure_tensor(section[:, None])[:, :, 0]
    np.testing.assert_array_equal(tensor[[0, 2, 5]], gf.structure_tensor(section))
    assert not tensor[[1, 3, 4]].any()


@pytest.mark.parametrize("factor", [1e-25, 1e25])
def test_a_tensor_beyond_float32_is_an_error(factor):
    with pytest.raises(ValueError, match="float32 cannot hold"):
        gf.structure_tensor(plane_wave((9, 20)) * np.float32(factor))


def test_a_wide_gaussian_has_mirrored_edges(backend):
    engine, data = get_backend(backend), np.random.default_rng(0).standard_normal((90, 100)) + np.arange(100)
    assert snr(ndimage.gaussian_filter(data, 20), engine.to_host(gaussian(engine, engine.asarray(data), 20))) > 100
