"""Slopes against plane waves and models whose slopes are known, and their units."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.synthetic import faulted, noisy, plane_wave

methods = pytest.mark.parametrize("method", ["tensor", "pwd"])


def error(model, slopes):
    return np.sqrt(np.mean((slopes - model.slopes)[:, model.fault_distance > 5] ** 2))


def ricker_events(shifts, length=128, frequency=0.1):
    """Broad-band events, each trace delayed by its shift."""
    rng, f = np.random.default_rng(0), np.fft.rfftfreq(512)
    spectrum = (f / frequency) ** 2 * np.exp(-((f / frequency) ** 2) + 2j * np.pi * rng.random(len(f)))
    return np.fft.irfft(spectrum * np.exp(-2j * np.pi * f * np.asarray(shifts)[..., None]))[..., :length]


@methods
@pytest.mark.parametrize("truth", [(0,), (0.7,), (-2,), (2, -0.4), (-1.3, 2)])
def test_a_plane_wave_has_its_slopes_up_to_the_edges(method, truth):
    shape = (23, 20, 50)[-1 - len(truth) :]
    shifts = np.tensordot(truth, np.indices(shape[:-1]), 1)
    for data in (plane_wave(shape, truth), ricker_events(shifts, shape[-1])):
        found = gf.slopes(data, method=method)
        assert found.shape == (len(truth), *shape)
        assert max(np.abs(part - slope).max() for part, slope in zip(found, truth, strict=True)) < 0.01


@methods
def test_every_backend_finds_the_slope(method, backend):
    np.testing.assert_allclose(gf.slopes(plane_wave((14, 33), -0.6), method=method, backend=backend), -0.6, atol=0.01)


@methods
@pytest.mark.parametrize(("shape", "in_noise"), [((200, 192), 0.12), ((48, 40, 96), 0.08)])
def test_the_defaults_are_accurate_on_models(method, shape, in_noise):
    model = faulted(shape, seed=2, faults=4 - len(shape))
    assert error(model, gf.slopes(model.clean, method=method)) < 0.04
    assert error(model, gf.slopes(noisy(model.clean, 0), method=method)) < in_noise


def test_the_window_grows_with_the_noise_and_with_the_period():
    def radius(data):
        return np.array(gf.estimate(gf.slopes, data).numbers["radius"])

    clean = faulted((96, 128), faults=0).clean
    assert (radius(noisy(clean, -3)) > radius(clean)).all()
    fine = faulted((96, 256), frequency=0.025, faults=0)
    assert radius(fine.clean)[1] > 2 * radius(clean)[1]
    assert error(fine, gf.slopes(noisy(fine.clean, 5, "band", frequency=0.025))) < 0.2


@methods
def test_the_coherent_window_keeps_a_change_of_slope_sharp(method):
    x = np.arange(80) - 39.5
    truth = np.where(x < 0, 0.6, -0.5)
    data, beside = ricker_events(truth * x + 4 * (x > 0)), np.abs(x) < 6

    def mean_error(**options):
        return np.abs(gf.slopes(data, method=method, radius=(6, 20), **options)[0] - truth[:, None])[beside].mean()

    assert mean_error(preserve_faults=True) < 0.5 * mean_error()


@methods
def test_dead_traces_and_mutes_do_not_bend_slopes(method):
    data = plane_wave((60, 96), 0.8)
    data[[10, 25, 26]] = 0
    data[40:, :30] = 0
    data[5, 50] = np.nan
    found = gf.slopes(data, method=method)[0]
    assert np.isfinite(found).all()
    assert np.abs(found - 0.8)[np.abs(data) > 0].max() < 0.05


@methods
@pytest.mark.parametrize("shape", [(2, 3), (1, 40), (40, 1), (3, 2, 9), (12, 30)])
def test_slopes_are_always_finite(method, shape):
    spike = np.zeros(shape)
    spike.flat[spike.size // 2] = 1
    for data in (np.random.default_rng(0).standard_normal(shape), spike, np.full(shape, np.nan)):
        for radius in (None, 1, 1000):
            assert np.abs(gf.slopes(data, method=method, radius=radius, preserve_faults=radius == 1)).max() <= 5


@methods
def test_data_that_does_not_change_with_time_has_no_slope(method):
    for data in (np.zeros((20, 40)), np.full((20, 40), 3.7), np.cos(np.arange(20.0))[:, None] * np.ones(40)):
        assert np.abs(gf.slopes(data, method=method)).max() < 0.1


@methods
def test_the_amplitude_does_not_matter(method):
    data = noisy(faulted((40, 64), faults=1).clean, 10)
    for scale in (1e-20, -1e20):
        np.testing.assert_allclose(gf.slopes(scale * data, method=method), gf.slopes(data, method=method), atol=2e-3)


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("ms/trace", (3, -2)),
        ("ms/m", (0.12, -0.16)),
        ("degrees", np.degrees(np.arctan([0.18, -0.24]))),
        ("dip-azimuth", np.degrees([np.arctan(0.3), np.arctan2(-4, 3)])),
    ],
)
def test_units(unit, expected):
    geometry = {"spacing": (25, 12.5, 4), "velocity": 3000}
    samples = np.array([0.75, -0.5]).reshape(2, 1, 1, 1) * np.ones((2, 3, 4))
    converted = gf.convert_slopes(samples, to=unit, **geometry)
    assert converted.dtype == np.float32
    np.testing.assert_allclose(converted[:, 1, 2, 3], expected, rtol=1e-5)
    np.testing.assert_allclose(gf.convert_slopes(converted, unit=unit, **geometry), samples, rtol=1e-5)
    found = gf.slopes(plane_wave((12, 12, 40), (0.75, -0.5)), unit=unit, **geometry)
    np.testing.assert_allclose(found[:, 6, 6, 20], expected, rtol=0.01)


@pytest.mark.parametrize(("shape", "azimuth"), [((20, 40), 180), ((20, 1, 40), 180), ((1, 20, 40), -90)])
def test_the_azimuth_of_a_section_follows_its_axis(shape, azimuth):
    dip, found = gf.slopes(plane_wave((20, 40), -1).reshape(shape), unit="dip-azimuth")
    np.testing.assert_allclose(dip, 45, atol=0.3)
    np.testing.assert_allclose(found, azimuth)


def test_conversion_keeps_the_kind_of_array():
    xarray, dask = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    slopes = xarray.DataArray(dask.ones((1, 3, 4)), dims=("component", "x", "t"), coords={"x": [5, 6, 7]})
    angles = gf.convert_slopes(slopes, to="dip-azimuth")
    assert isinstance(angles.data, dask.Array)
    np.testing.assert_allclose(angles.sel(x=6)[:, 0], [45, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda u: gf.slopes(u, method="scan"), "method must be one of"),
        (lambda u: gf.slopes(u, radius=0), "radius must be a whole number"),
        (lambda u: gf.slopes(u, radius=(3, 3, 3)), "one for each axis"),
        (lambda u: gf.slopes(u, unit="ms/trace"), "needs spacing"),
        (lambda u: gf.slopes(u, unit="degrees", velocity=2000), "velocity needs spacing"),
        (lambda u: gf.convert_slopes(u, to="degrees"), "must have the shape"),
        (lambda u: gf.convert_slopes(u[None], to="radians"), "to must be one of"),
        (lambda u: gf.convert_slopes(u[None], to="ms/m", spacing=(25, 25, 4)), "spacing must be 2 numbers"),
        (lambda u: gf.convert_slopes(u[None], to="ms/m", spacing=(0, 4)), "above 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones((8, 9)))
