"""ECED, EED, CED, linear diffusion and implicit smoothing."""

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import example_data
from gpufilt.filters.diffusion.ced import _ced_field
from gpufilt.filters.diffusion.eced import _eced_field
from gpufilt.filters.structure.tensor import suits_bands
from gpufilt.synthetic import faulted, noisy, plane_wave, snr

flows = pytest.mark.parametrize("flow", [gf.eced, gf.eed, gf.ced], ids=lambda function: function.__name__)


@pytest.fixture(scope="module", params=[(200, 160), (48, 40, 96)], ids=["2d", "3d"])
def model(request):
    return faulted(request.param, 5, faults=2)


def variances(spread):
    sums = (
        spread.sum(axis=tuple(a for a in range(spread.ndim) if a != axis), dtype=float) for axis in range(spread.ndim)
    )
    return [profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2 for profile in sums]


def impulse(shape):
    data = np.zeros(shape)
    data[tuple(n // 2 for n in shape)] = 1
    return data


@pytest.mark.parametrize(
    "normal", [*[(np.sin(a), np.cos(a)) for a in np.radians(range(0, 91, 15))], (1, 1, 1), (1, 2, 5)]
)
def test_a_plane_wave_at_any_dip_keeps_its_amplitude(normal):
    shape = (56,) * len(normal)
    wave = np.cos(2 * np.pi / 8 * np.tensordot(normal / np.linalg.norm(normal), np.indices(shape), 1) + 0.3)
    inner = (slice(20, -20),) * wave.ndim
    assert 0.98 < np.vdot(gf.eced(wave, time=8)[inner], wave[inner]) / np.vdot(wave[inner], wave[inner]) < 1.001


@flows
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_mean_is_kept_and_the_variance_falls(flow, ndim):
    data = example_data(ndim) + 2
    results = [flow(data, time=time) for time in (0, 0.01, 1, 30, 3000)]
    np.testing.assert_array_equal(results[0], data)
    np.testing.assert_allclose([result.mean(dtype=float) for result in results], data.mean(dtype=float), rtol=1e-4)
    assert (np.diff([result.var() for result in results]) < 0).all()


@pytest.mark.parametrize("flow", [gf.eced, gf.eed])
@pytest.mark.parametrize("shape", [(51, 51), (41, 41, 41)])
def test_infinite_contrast_is_linear_diffusion(backend, flow, shape):
    spread = flow(impulse(shape), time=3, contrast=np.inf, live=True, backend=backend)
    np.testing.assert_allclose(variances(spread), 6, rtol=1e-3)


def test_the_diffusivity_has_weickerts_constant(backend):
    engine = get_backend(backend)
    tensor = engine.asarray(np.array([[0, 0], [0, 0], [4, 0]]).reshape(3, 1, 2))
    engine.run(_eced_field, (1, 2), tensor, None, 4.0, None, 0, 1, 0)
    np.testing.assert_allclose(1 - engine.to_host(tensor)[1, 0] ** 2, [0.96366, 1], atol=1e-5)


def test_a_given_contrast_is_in_amplitude_per_sample():
    data = example_data(2)
    assert snr(gf.eced(data, contrast=0.3), gf.eced(data * 1000, contrast=300) / 1000) > 100
    assert gf.eced(data, contrast=3).std() < 0.7 * gf.eced(data, contrast=0.03).std()


@pytest.mark.parametrize("shape", [(1, 40), (3, 67), (67, 3), (1, 1, 40), (2, 35, 3), (13, 2, 35)])
def test_backends_agree_on_thin_shapes(backend, shape):
    data = np.random.default_rng(0).standard_normal(shape)
    np.testing.assert_allclose(gf.eced(data, backend=backend), gf.eced(data, backend="numpy"), atol=1e-4)


def test_quality_on_the_standard_case():
    clean = faulted((72, 64, 128), 0, faults=2).clean
    assert snr(clean, gf.eced(noisy(clean, 0), time=2)) > 13


def test_a_falling_gain_and_dead_traces_cost_little(model):
    data = noisy(model.clean, 0)
    plain, gain = gf.eced(data), np.geomspace(1, 0.1, data.shape[-1])
    assert snr(model.clean, gf.eced(data * gain) / gain) > snr(model.clean, plain) - 0.2
    live = np.random.default_rng(0).random(data.shape[:-1]) > 0.1
    assert snr(model.clean[live], gf.eced(data * live[..., None])[live]) > snr(model.clean[live], plain[live]) - 0.7


@pytest.mark.parametrize("function", [gf.eced, gf.ced, gf.linear_diffusion, gf.implicit_smoothing, gf.perona_malik])
def test_the_rim_of_a_mute_is_not_dimmed(function):
    data = np.ones((60, 60))
    data[40:], data[:, :15] = 0, 0
    np.testing.assert_allclose(function(data), data, atol=0.02)


def test_preserving_faults_helps_near_them(model):
    data, near = noisy(model.clean, 10), model.fault_distance < 3
    assert snr(model.clean, gf.eced(data, preserve_faults=True), near) > snr(model.clean, gf.eced(data), near) + 3


@pytest.mark.parametrize("function", [gf.eced, gf.eed, gf.ced, gf.implicit_smoothing])
def test_noise_is_removed(model, function):
    assert snr(model.clean, function(noisy(model.clean, 0))) > 7


def test_eed_is_eced_without_averaging():
    data = example_data(3)
    assert snr(gf.eced(data, rho=0), gf.eed(data)) > 90


@pytest.mark.parametrize("planar", [False, True])
def test_ced_has_eigenvalues_from_alpha_to_one(backend, planar):
    engine = get_backend(backend)
    tensor = engine.asarray(gf.structure_tensor(example_data(3)))
    engine.run(_ced_field, tensor.shape[1:], tensor, None, 1e-3, 0.01, planar)
    values = gf.eigensystem(engine.to_host(tensor)).values
    np.testing.assert_allclose(np.median(values.reshape(3, -1), axis=1), [1, 1 if planar else 0.01, 0.01], atol=1e-3)
    assert 0.01 - 1e-5 < values.min() < values.max() < 1 + 1e-5


def test_linear_diffusion_is_a_gaussian(backend):
    data = example_data(3)
    assert snr(ndimage.gaussian_filter(data, 1.5), gf.linear_diffusion(data, time=1.125, backend=backend)) > 100
    spread = gf.linear_diffusion(impulse((9, 9, 31)), time=(0.02, 0.15, 3), live=True, backend=backend)
    np.testing.assert_allclose(variances(spread), [0.04, 0.3, 6], rtol=2e-3)


@pytest.mark.parametrize("ndim", [2, 3])
def test_implicit_smoothing_is_symmetric(backend, ndim):
    guide = example_data(ndim)
    a, b = np.random.default_rng(1).standard_normal((2, *guide.shape))
    Fa, Fb = (gf.implicit_smoothing(x, radius=2, guide=guide, faults=guide > 1.5, backend=backend) for x in (a, b))
    assert np.vdot(a, Fb) == pytest.approx(np.vdot(Fa, b), abs=1e-4 * np.vdot(a, Fa))


def test_implicit_smoothing_spreads_along_the_layers_by_its_radius():
    shape = (61, 61, 21)
    spread = gf.implicit_smoothing(impulse(shape), radius=3, guide=plane_wave(shape), live=True)
    np.testing.assert_allclose(variances(spread), [9, 9, 0.009], atol=0.1)


def test_implicit_smoothing_stops_at_faults():
    step, faults = np.ones((41, 30)), np.zeros((41, 30))
    step[20:], faults[20] = 2, 1
    crossed, stopped = (gf.implicit_smoothing(step, guide=plane_wave(step.shape), faults=f) for f in (None, faults))
    assert abs(crossed - step)[:18].max() > 0.1
    assert abs(stopped - step)[:18].max() < 0.03
    with pytest.raises(ValueError, match="between 0 and 1"):
        gf.implicit_smoothing(step, faults=2 * faults)


def test_a_real_muted_line_keeps_its_mutes(shared_data):
    data = gf.read(shared_data / "field" / "line_ln472_muted.sgy").data
    muted, result = np.cumsum(data != 0, axis=-1) == 0, gf.eced(data)
    assert muted.any()
    assert not result[muted].any()
    assert snr(data, result) > 6


@pytest.mark.parametrize("options", [{}, {"preserve_faults": True, "time": 1}, {"contrast": 0.3, "rho": (1, 1.5, 3)}])
@pytest.mark.parametrize("muted", [False, True])
def test_eced_in_bands_equals_eced_at_once(options, muted, monkeypatch):
    data = 1000 * noisy(faulted((9, 70, 37), 1).clean, 3)
    data[2:5, 10:40, :8] *= not muted
    given, options = data.copy(), {"rho": 2, "backend": "cpu", **options}
    at_once = gf.eced(data, **options)
    monkeypatch.setattr("gpufilt.filters.structure.tensor._BANDED", 0)
    assert suits_bands(get_backend("cpu"), data.shape, options["rho"])
    np.testing.assert_array_equal(gf.eced(data, **options), at_once)
    np.testing.assert_array_equal(data, given)
