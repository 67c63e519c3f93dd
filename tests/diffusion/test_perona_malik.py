import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import example_data
from gpufilt.filters.diffusion.thresholds import RULES, from_differences
from gpufilt.synthetic import faulted, noisy, snr

NOISE = 3 * np.random.default_rng(0).standard_normal((200, 200))


@pytest.mark.parametrize(("conductance", "g"), [("g1", np.exp(-4)), ("g2", 1 / 5), ("tukey", (1 - 4 / 5) ** 2)])
def test_one_iteration_by_hand(backend, conductance, g):
    options = {"iterations": 1, "contrast": 1, "sigma": 0, "step": 1, "conductance": conductance}
    result = gf.perona_malik([[1, 3], [1, 3]], backend=backend, **options)
    np.testing.assert_allclose(result, [[1 + g / 2, 3 - g / 2]] * 2, rtol=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("ndim", "conductance", "directional"), [(2, "g1", False), (3, "g2", True), (2, "tukey", True)]
)
def test_the_mean_and_the_range_are_kept(backend, rule, ndim, conductance, directional):
    data = example_data(ndim)
    options = {"rule": rule, "conductance": conductance, "directional": directional}
    result = gf.perona_malik(data, iterations=3, step=1, backend=backend, **options)
    assert result.mean(dtype=float) == pytest.approx(data.mean(dtype=float), abs=1e-6)
    assert data.min() <= result.min() < result.max() <= data.max()
    assert result.var() < data.var()


def test_tukey_leaves_a_step_untouched():
    step = np.repeat([[1, 3.3]], 10, axis=1).repeat(8, axis=0).astype(np.float32)
    np.testing.assert_array_equal(gf.perona_malik(step, iterations=20, conductance="tukey", contrast=1, sigma=0), step)


def test_a_zero_threshold_stops_its_axis():
    result = gf.perona_malik(NOISE[:20, :20], iterations=5, contrast=(0, 9))
    np.testing.assert_allclose(result.mean(axis=1), NOISE[:20, :20].mean(axis=1), atol=1e-5)


@pytest.mark.parametrize(("rule", "multiple"), [("canny", 2.326), ("mad", 0.837), ("p-norm", 1 / np.sqrt(5))])
def test_thresholds_of_white_noise(rule, multiple):
    numbers = gf.estimate(gf.perona_malik, NOISE, iterations=1, sigma=0, rule=rule).numbers
    np.testing.assert_allclose(numbers["thresholds"], 3 * multiple, rtol=0.03)


def test_the_morphological_threshold_matches_scipy():
    from scipy import ndimage

    data = NOISE[:100, :100]
    numbers = gf.estimate(gf.perona_malik, data, iterations=1, rule="morphological", directional=False).numbers
    wanted = np.mean(ndimage.grey_closing(data, 3) - ndimage.grey_opening(data, 3)) / np.sqrt(5)
    np.testing.assert_allclose(numbers["thresholds"], wanted, rtol=1e-4)


def test_the_knee_is_where_the_histogram_bends():
    rng = np.random.default_rng(0)
    x = np.r_[rng.triangular(0, 0, 2, 90_000), rng.uniform(0, 10, 10_000)]
    assert np.sqrt(5) * from_differences("knee", x) == pytest.approx(2, abs=0.2)


def test_each_direction_gets_its_own_threshold():
    ((across, along),) = gf.estimate(
        gf.perona_malik, faulted((99, 99), fold=0.1, faults=0).clean, iterations=1
    ).numbers["thresholds"]
    assert along > 4 * across


@pytest.mark.parametrize("kind", ["white", "band", "spiky", "varying"])
def test_the_noise_level_is_found(kind):
    data = noisy(faulted((200, 160), 2, faults=1).clean, 6, kind)
    data[50:90] = 0
    assert gf.estimate(gf.perona_malik, data).numbers["noise"] == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("shape", [(160, 128), (30, 30, 64)])
@pytest.mark.parametrize(
    ("options", "loss"), [({}, 1.3), ({"stop": "edge-quality"}, 1.5), ({"noise_adaptive": True}, 3)]
)
def test_it_stops_near_the_best_iteration(shape, options, loss):
    clean = faulted(shape, 3, faults=2).clean
    data = noisy(clean, 3)
    best = max(snr(clean, gf.perona_malik(data, iterations=n)) for n in (3, 5, 8, 12, 20))
    assert snr(clean, gf.perona_malik(data, **options)) > best - loss


@pytest.mark.parametrize("options", [{}, {"noise_adaptive": True}, {"contrast": 0}])
def test_pure_noise_ends(options):
    assert gf.estimate(gf.perona_malik, NOISE[:60, :60], **options).numbers["iterations"] <= 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conductance": "g3"}, "'g1', 'g2', 'tukey'"),
        ({"rule": "otsu"}, "'canny', 'mad'"),
        ({"step": 1.2}, "at most 1"),
        ({"iterations": 2.5}, "whole number"),
        ({"contrast": 1, "rule": "mad"}, "not both"),
        ({"iterations": 1, "stop": "discrepancy"}, "not both"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        gf.perona_malik(NOISE, **options)


@pytest.mark.parametrize("function", [gf.perona_malik, gf.multiscale_diffusion])
def test_neither_an_offset_nor_one_wild_sample_changes_the_rest(function):
    data = noisy(faulted((128, 160), faults=1).clean, 3)
    usual, spiked = function(data), data.copy()
    spiked[20, 20] = 1e4 * data.std()
    assert snr(usual[64:], function(spiked)[64:]) > 20
    assert snr(usual, function(data + 1000) - 1000) > 25
