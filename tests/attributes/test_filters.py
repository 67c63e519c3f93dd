"""Dip filters, window statistics and Kuwahara's filter."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

import gpufilt as gf
from gpufilt.filters.attributes.order import Sorted
from gpufilt.synthetic import plane_wave, snr

SMOOTHERS = ["mean", "alpha-trimmed-mean", "median", "lum", "msmtm"]
DISC = np.hypot(*np.mgrid[-2:3, -2:3]) <= 2


def noise(shape, missing=0.0):
    rng = np.random.default_rng(0)
    return np.where(rng.random(shape) < missing, np.nan, rng.standard_normal(shape)).astype(np.float32)


def level_windows(data, footprint):
    """The values of each level window along a last axis, NaN outside the data."""
    padded = np.pad(data, [(n // 2,) * 2 for n in footprint.shape], constant_values=np.nan)
    return sliding_window_view(padded, footprint.shape)[..., footprint]


@pytest.mark.parametrize("method", SMOOTHERS)
def test_smoothers_keep_planar_layers(method, backend):
    i, j, t = np.indices((6, 7, 35))
    layers = np.random.default_rng(0).random(60).astype(np.float32)[t - i + 2 * j + 6]
    slopes = np.stack([np.ones(layers.shape), np.full(layers.shape, -2)])
    np.testing.assert_array_equal(gf.dip_filter(layers, method=method, slopes=slopes, backend=backend), layers)


@pytest.mark.parametrize("shape", [(30, 60), (14, 15, 60)])
def test_an_attribute_gives_its_own_slopes(shape):
    layers = 2 + plane_wave(shape, 1.4, frequency=0.05)
    assert abs(gf.dip_filter(layers, method="mean") - layers).max() < 0.03
    assert abs(gf.dip_filter(layers, method="mean", slopes=0) - layers).max() > 0.15


def test_removing_the_trend_leaves_what_cuts_the_layers():
    attribute = 0.8 + 0.1 * plane_wave((40, 80), 0.5, frequency=0.06)
    attribute[20] -= 0.5
    for amplitudes in (None, plane_wave((40, 80), 0.5)):
        rest = gf.dip_filter(attribute, amplitudes=amplitudes, remove_trend=True)
        np.testing.assert_allclose(rest[20], -0.5, atol=0.02)
        assert abs(np.delete(rest, 20, axis=0)).max() < 0.02


@pytest.mark.parametrize(("radius", "half_height"), [(1, 1), (3, 4)])  # one is sorted, and one searched
def test_level_statistics_are_numpys(radius, half_height, backend):
    data = noise((7, 8, 19), missing=0.05)
    data[:3] = data[:3].round()  # ties
    disc = np.hypot(*np.mgrid[-radius : radius + 1, -radius : radius + 1]) <= radius
    live = ~np.isnan(data)
    values = level_windows(data, disc[..., None].repeat(2 * half_height + 1, -1))[live]
    percents = (0, 10, 50, 90, 100)
    found = gf.window_statistics(
        data, percentiles=percents, radius=radius, half_height=half_height, slopes=0, backend=backend
    )
    np.testing.assert_allclose(found.mean[live], np.nanmean(values, -1), atol=1e-5)
    np.testing.assert_allclose(found.deviation[live], np.nanstd(values, -1), atol=3e-5)  # 261 squares in float32
    np.testing.assert_allclose(found.percentiles[:, live], np.nanpercentile(values, percents, -1), atol=2e-5)
    assert all(np.isnan(result[..., ~live]).all() for result in found)


def test_the_level_median_is_scipys(backend):
    data = noise((7, 8, 21))
    median = gf.dip_filter(data, window="square", half_height=2, slopes=0, backend=backend)
    np.testing.assert_array_equal(median[2:-2, 2:-2, 2:-2], ndimage.median_filter(data, 5)[2:-2, 2:-2, 2:-2])


def test_a_whole_weight_counts_as_that_many_values():
    values, weights = noise((6, 50)), np.array([1, 3, 0, 2, 1, 1])
    weighted, repeated = Sorted(values, weights[:, None].astype(float)), values.repeat(weights, axis=0)
    for percent in (0, 20, 50, 100):
        np.testing.assert_allclose(weighted.percentile(percent), np.percentile(repeated, percent, axis=0), atol=1e-6)
    np.testing.assert_allclose(weighted.trimmed_mean(30), np.sort(repeated, axis=0)[2:-2].mean(axis=0), atol=1e-6)


def test_trimmed_means_and_lum_from_the_sorted_values(backend):
    data = noise((7, 8, 19))
    x, ordered = data[2:-2, 2:-2], np.sort(level_windows(data, DISC[..., None]), axis=-1)[2:-2, 2:-2]

    def inner(method, **options):
        return gf.dip_filter(data, method=method, slopes=0, backend=backend, **options)[2:-2, 2:-2]

    for alpha, drop in ((0, 0), (None, 3), (50, 6)):
        expected = ordered[..., drop : 13 - drop].mean(axis=-1)
        np.testing.assert_allclose(inner("alpha-trimmed-mean", alpha=alpha), expected, atol=1e-6)
    np.testing.assert_array_equal(inner("lum", ranks=7), ordered[..., 6])
    np.testing.assert_array_equal(inner("lum", ranks=(1, 7)), x)
    for options, k, sharp in (({}, 6, 6), ({"ranks": (2, 4)}, 2, 4)):
        clipped = np.clip(x, ordered[..., k - 1], ordered[..., -k])
        low, high = ordered[..., sharp - 1], ordered[..., -sharp]
        expected = np.where((low < clipped) & (clipped < high), np.where(2 * clipped <= low + high, low, high), clipped)
        np.testing.assert_array_equal(inner("lum", **options), expected)


@pytest.mark.parametrize("method", ["alpha-trimmed-mean", "lum", "laplacian-of-gaussian"])
def test_tapered_windows_agree_with_the_reference(method):
    data, options = noise((7, 8, 19), missing=0.05), {"method": method, "half_height": 1, "taper": 0.5}
    expected = gf.dip_filter(data, slopes=0.3, backend="numpy", **options)
    np.testing.assert_allclose(gf.dip_filter(data, slopes=0.3, backend="cpu", **options), expected, atol=1e-4)


def test_the_laplacian_of_gaussian(backend):
    options = {"method": "laplacian-of-gaussian", "radius": 3, "slopes": 0, "backend": backend}
    constant = np.full((7, 8, 9), 7.0)
    constant[3, 3, 3] = np.nan
    assert np.nanmax(abs(gf.dip_filter(constant, **options))) == 0
    spike = np.zeros((13, 13, 3))
    spike[6, 6, 1] = 1
    x = (np.mgrid[-3:4, -3:4] ** 2).sum(axis=0) / 2
    gaussian = np.exp(-x) * (x <= 4.5)
    expected = gaussian * (1 - x - np.average(1 - x, weights=gaussian))
    np.testing.assert_allclose(gf.dip_filter(spike, **options)[3:10, 3:10, 1], expected, atol=1e-6)


@pytest.mark.parametrize("line", [np.s_[4], np.s_[:, 5], (range(9), range(9)), (range(9), range(8, -1, -1))])
def test_msmtm_keeps_lines_and_removes_spikes(line, backend):
    lined = np.ones((9, 14, 6))
    lined[line] = 0
    spiked = lined.copy()
    spiked[1, 12, 3] = 9
    filtered = gf.dip_filter(spiked, method="msmtm", backend=backend)
    np.testing.assert_array_equal(filtered[1:-1, 1:-1], lined[1:-1, 1:-1])


def test_msmtm_measures_the_noise_and_works_on_sections():
    clean = np.ones((60, 80))
    clean[30] = 0
    data = clean + 0.05 * noise(clean.shape)
    data[10, 40] = 5
    assert gf.estimate(gf.dip_filter, data, method="msmtm").numbers["tolerance"] == pytest.approx(0.1, rel=0.15)
    error = gf.dip_filter(data, method="msmtm") - clean
    assert abs(error).max() < 0.2 and error.std() < 0.04


@pytest.mark.parametrize("axis", range(3))
def test_kuwahara_keeps_a_clean_step(axis, backend):
    step = np.where(np.indices((11, 11, 12))[axis] > 5, np.float32(0.9), np.float32(0.3))
    np.testing.assert_array_equal(gf.kuwahara(step, backend=backend), step)


@pytest.mark.parametrize("options", [{}, {"passes": 2}, {"window": "circle", "taper": 0.2}, {"adaptive": True}])
def test_kuwahara_keeps_steps_in_every_window(options):
    step = np.where(np.indices((30, 60))[0] > 14, -2.0, 0.0)
    np.testing.assert_array_equal(gf.kuwahara(step, **options), step)


@pytest.mark.parametrize("signed", [False, True])
def test_kuwahara_takes_the_median_of_the_calmest_window(signed, backend):
    data = noise((7, 8, 19)) if signed else np.exp(noise((7, 8, 19)))
    box = np.ones((5, 5, 5), bool)
    values = level_windows(data.astype(float), box)
    score = np.nanstd(values, -1) / (1 if signed else np.nanmean(values, -1))
    best = np.nanargmin(level_windows(score, box), -1)
    expected = np.take_along_axis(level_windows(np.nanmedian(values, -1), box), best[..., None], -1)[..., 0]
    np.testing.assert_allclose(gf.kuwahara(data, slopes=0, backend=backend), expected, atol=1e-6)


def test_kuwahara_cascades_and_follows_the_dip():
    x, t = np.indices((50, 90))
    clean = 1.0 + (t - x) // 8 % 2
    data = clean + 0.2 * noise(clean.shape)
    once = gf.kuwahara(data, slopes=1)
    twice = gf.kuwahara(data, slopes=1, passes=2)
    np.testing.assert_array_equal(twice, gf.kuwahara(once, slopes=1))
    assert snr(clean, twice) > snr(clean, once) > snr(clean, data) + 5
    assert snr(clean, once) > snr(clean, gf.kuwahara(data, slopes=0)) + 5


def test_kuwahara_warns_of_amplitudes_and_not_of_attributes(recwarn):
    data = gf.synthetic.noisy(gf.synthetic.faulted((60, 96)).clean, 5)
    for attribute in (gf.slopes(data)[0], gf.coherence(data), noise(data.shape)):
        gf.kuwahara(attribute)
    gf.kuwahara(data, signed=True)
    assert not recwarn
    with pytest.warns(UserWarning, match="kuwahara is for attributes"):
        gf.kuwahara(data)
