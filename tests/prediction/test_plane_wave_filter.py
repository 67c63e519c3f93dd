"""The plane-wave filters against plain windows, plane waves and models."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import gpufilt as gf
from gpufilt.synthetic import faulted, noisy, plane_wave, snr

methods = pytest.mark.parametrize("method", ["similarity-mean", "lum", "mean", "median"])
SECTION, VOLUME = faulted((160, 192), faults=2), faulted((32, 32, 64), faults=1)


def random(shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def flat(data, **options):
    return gf.plane_wave_filter(data, slopes=np.zeros((data.ndim - 1, *data.shape)), cutoff=0.5, **options)


def windows(data, radius):
    """The lateral neighbours of each sample along a last axis; NaN outside."""
    lateral = data.ndim - 1
    padded = np.pad(data, [(radius, radius)] * lateral + [(0, 0)], constant_values=np.nan)
    return sliding_window_view(padded, [2 * radius + 1] * lateral, tuple(range(lateral))).reshape(*data.shape, -1)


@pytest.mark.parametrize("shape", [(9, 21), (6, 7, 19)])
@pytest.mark.parametrize(("method", "statistic"), [("mean", np.nanmean), ("median", np.nanmedian)])
def test_without_slopes_it_is_a_plain_window(backend, shape, method, statistic):
    data = random(shape)
    data[2, ..., 5] = np.nan
    expected = np.where(np.isnan(data), np.nan, statistic(windows(data, 2), axis=-1))
    np.testing.assert_allclose(flat(data, method=method, backend=backend), expected, atol=1e-5)


def test_the_mean_tapers_beyond_two_traces():
    impulse = np.zeros((21, 8))
    impulse[10] = 21
    np.testing.assert_allclose(
        flat(impulse, method="mean", radius=4, live=True)[5:16, 3], [0, 1, 2, 3, 3, 3, 3, 3, 2, 1, 0], atol=1e-5
    )


def test_lum_runs_from_the_identity_to_the_median():
    data = random((12, 20))
    low, high = np.moveaxis(np.sort(windows(data, 2))[2:-2, :, [1, 3]], -1, 0)
    centre = data[2:-2]
    np.testing.assert_array_equal(flat(data, method="lum", ranks=(1, 3)), data)
    np.testing.assert_array_equal(flat(data, method="lum", ranks=3), flat(data, method="median"))
    np.testing.assert_allclose(flat(data, method="lum", ranks=(2, 3))[2:-2], np.clip(centre, low, high), atol=1e-6)
    sharpened = np.where(centre - low <= high - centre, low, high)
    np.testing.assert_allclose(flat(data, method="lum", ranks=2)[2:-2], sharpened, atol=1e-6)


@methods
@pytest.mark.parametrize(
    ("shape", "slopes", "radius"), [((40, 64), 0.7, 2), ((40, 64), -2, 7), ((12, 14, 48), (1.4, -0.6), 2)]
)
def test_a_plane_wave_is_kept_up_to_every_edge_and_mute(method, shape, slopes, radius):
    data = plane_wave(shape, slopes, frequency=0.1) + 1e-3
    filtered = gf.plane_wave_filter(data, method=method, radius=radius)
    assert snr(data, filtered) > 45
    assert np.abs(filtered - data).max() < 0.03
    data[5], data[8:, ..., :20] = 0, 0
    filtered = gf.plane_wave_filter(data, method=method, radius=radius, slopes=gf.slopes(data, method="pwd"))
    assert not filtered[data == 0].any()
    assert np.abs(filtered - data).max() < 0.08


def test_predictions_follow_curved_layers():
    model = faulted((120, 128), faults=0, fold=1.0)
    assert snr(model.clean, gf.plane_wave_filter(model.clean, method="mean", radius=3, slopes=model.slopes)) > 30


@pytest.mark.parametrize(("model", "level", "radius"), [(SECTION, 3, 5), (SECTION, 10, 2), (VOLUME, 10, 2)])
def test_the_similarity_mean_keeps_faults(model, level, radius):
    data, near = noisy(model.clean, level), model.fault_distance < 3
    similar, mean = (gf.plane_wave_filter(data, method=m, radius=radius) for m in ("similarity-mean", "mean"))
    assert snr(model.clean, similar, near) > snr(model.clean, mean, near) + 2
    assert snr(model.clean, similar) > snr(model.clean, mean)


@pytest.mark.parametrize(("model", "radius"), [(SECTION, 2), (SECTION, 3), (SECTION, 5), (VOLUME, 2)])
def test_lum_and_the_median_beat_the_mean_on_spikes(model, radius):
    data = noisy(model.clean, 3, "spiky")
    lum, median, mean = (
        snr(model.clean, gf.plane_wave_filter(data, method=m, radius=radius)) for m in ("lum", "median", "mean")
    )
    assert min(lum, median) > mean


def test_only_frequencies_without_signal_are_damped():
    def cutoff(data):
        return gf.estimate(gf.plane_wave_filter, data).numbers["cutoff"]

    data = noisy(SECTION.clean, 0)
    assert 0.2 < cutoff(data) < 0.35
    assert cutoff(data + 1000) == pytest.approx(cutoff(data), abs=0.02)
    assert 0.2 < cutoff(noisy(np.tile(SECTION.clean[:16], (1, 20)), 3)) < 0.35  # few traces are often alike by chance
    assert (
        snr(SECTION.clean, gf.plane_wave_filter(data)) > snr(SECTION.clean, gf.plane_wave_filter(data, cutoff=0.5)) + 1
    )
    white_layers = np.tile(random(192), (160, 1)) + 0.5 * random((160, 192))
    assert cutoff(SECTION.clean) == cutoff(random((160, 192))) == 0.5 <= cutoff(white_layers)


@methods
def test_a_radius_larger_than_the_data_works(method):
    data = np.tile(random(24), (5, 6, 1))
    np.testing.assert_allclose(flat(data, method=method, radius=100_000), data, atol=1e-4)


@methods
def test_scaling_odd_shapes_and_wild_slopes(method):
    data = noisy(SECTION.clean[:20, :40], 10)
    for scale in (1e-20, 1e20):
        assert (
            snr(scale * gf.plane_wave_filter(data, method=method), gf.plane_wave_filter(scale * data, method=method))
            > 60
        )
    assert not gf.plane_wave_filter(0 * data, method=method).any()
    np.testing.assert_allclose(gf.plane_wave_filter(data[:1], method=method), data[:1], atol=1e-6)
    wild = 3e38 * np.sign(random((1, 20, 40)))
    assert np.abs(gf.plane_wave_filter(data, method=method, slopes=wild)).max() < 2 * np.abs(data).max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slopes": np.zeros((2, 8, 9))}, r"slopes must have the shape \(1, 8, 9\)"),
        ({"slopes": np.full((8, 9), np.inf)}, "slopes holds an infinity"),
        ({"method": "lum", "ranks": 4}, "at most 3, the middle of the 5 traces"),
        ({"method": "lum", "ranks": (3, 2)}, "k <= l"),
        ({"method": "lum", "ranks": 0}, "at least 1"),
        ({"method": "lum", "ranks": (1, 2, 3)}, "one number or a pair"),
        ({"ranks": 2}, "ranks belong to method='lum'"),
        ({"radius": 1.5}, "whole number"),
        ({"radius": (2, 2)}, "one for each lateral axis"),
        ({"method": "max"}, "method must be one of"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gf.plane_wave_filter(np.ones((8, 9)), **options)


def test_an_offset_does_not_make_all_predictions_alike():
    data = noisy(SECTION.clean, 10)
    assert snr(gf.plane_wave_filter(data), gf.plane_wave_filter(data + 128) - 128) > 35
