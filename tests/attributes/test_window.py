"""The window's shape, units and adaptive size, and what all its filters have in common."""

import tracemalloc

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import example_data
from gpufilt.filters.attributes import covariance
from gpufilt.filters.attributes.spectrum import Spectrum
from gpufilt.filters.attributes.window import Window

ON_WAVEFORMS = [gf.coherence, gf.total_energy, gf.principal_component_filter]
ON_ATTRIBUTES = [gf.dip_filter, gf.kuwahara, gf.window_statistics]


def first(result):
    return result[0] if isinstance(result, tuple) else result


@pytest.mark.parametrize(
    ("radii", "outline", "traces"),
    [
        ((1, 1), "circle", 5),
        ((2, 2), "circle", 13),
        ((1, 1), "square", 9),
        ((2, 1), "square", 15),
        ((0, 2), "circle", 5),
    ],
)
def test_traces_in_a_window(radii, outline, traces):
    window = Window.of((20, 20, 20), radii, 5, outline)
    assert (window.traces, window.rows, window.weights) == (traces, 11, None)
    assert not window.offsets[0].any()
    assert {*map(tuple, window.offsets)} == {*map(tuple, -window.offsets)}


def test_tapered_weights_change_smoothly_with_the_size():
    sizes = np.linspace(1, 3, 400)
    window = Window.of((20, 20, 400), (sizes, sizes), sizes, "circle", taper=0.2)
    count = window.weights[: window.traces].sum(axis=0)
    assert abs(np.diff(window.weights)).max() < 0.04 and (np.diff(count) >= 0).all()
    assert 5 < count[0] < 7 and 29 < count[-1] < 33


def test_metres_and_milliseconds_give_the_window_in_samples():
    data = example_data(3)
    physical = gf.dip_filter(data, method="mean", radius=50, half_height=8, physical=True, spacing=(25, 12.5, 4))
    np.testing.assert_array_equal(physical, gf.dip_filter(data, method="mean", radius=(2, 4), half_height=2))


def test_a_flat_spectrum_has_its_reference_frequency_at_the_fraction():
    flat = Spectrum(np.zeros(1), np.linspace(0, 0.5, 32), np.ones((1, 32)))
    np.testing.assert_allclose([flat.reference_frequency(p)[0] for p in (0.7, 0.8)], [0.35, 0.4])
    noise = np.random.default_rng(0).standard_normal((300, 400))
    measured = gf.estimate(gf.kuwahara, noise, adaptive=True).numbers["reference_frequency"]
    np.testing.assert_allclose(measured, 0.35, atol=0.01)


def test_40_hertz_at_4000_metres_a_second_give_12_milliseconds_and_one_trace():
    method = gf.kuwahara.method(adaptive=True, spacing=(25, 12.5, 4), velocity=4000)
    sizes = method.sizes(3, np.array([40, 200]) * 0.004)
    np.testing.assert_allclose(sizes, [[1, 1], [2, 1], [12.5 / 4, 1]])  # at 200 Hz, all stop at 1


def test_the_adaptive_window_grows_as_the_frequency_falls():
    time = np.arange(600)
    amplitudes = np.tile(np.cos(2 * np.pi * np.where(time < 300, 0.2, 0.05) * time), (30, 1))
    amplitudes[:, :100] = 0  # silent times take the nearest spectrum
    noise = np.random.default_rng(0).standard_normal(amplitudes.shape)
    estimate = gf.estimate(gf.dip_filter, noise, method="mean", amplitudes=amplitudes, adaptive=True)
    frequency = np.interp([0, 180, 500], estimate.numbers["times"], estimate.numbers["reference_frequency"])
    np.testing.assert_allclose(frequency, [0.2, 0.2, 0.05], atol=0.007)
    mean = gf.dip_filter(noise, amplitudes=amplitudes, estimate=estimate)
    assert 1.6 < mean[:, :200].std() / mean[:, 400:].std() < 2.4  # the root of four times as many samples


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_a_window_larger_than_the_data_holds_all_of_it(backend):
    data = np.random.default_rng(0).standard_normal((4, 5, 6)).astype(np.float32)
    huge = {"radius": 1000, "half_height": 1000, "slopes": 0, "backend": backend}
    np.testing.assert_allclose(gf.dip_filter(data, **huge), np.median(data), atol=1e-6)
    np.testing.assert_allclose(gf.kuwahara(data, **huge), np.median(data), atol=1e-6)
    assert np.ptp(gf.coherence(data, **huge)) < 1e-4


def test_a_window_too_wide_for_the_device_warns_and_works(cuda, monkeypatch):
    monkeypatch.setitem(covariance._MOST_TRACES, "cuda", 8)
    data, function = example_data(3), gf.principal_component_filter
    with pytest.warns(gf.BackendWarning, match="9 traces"):
        found = function(data, slopes=0.3, backend="cuda")
    np.testing.assert_allclose(found, function(data, slopes=0.3, backend="numpy"), atol=1e-5)


@pytest.mark.parametrize("function", ON_WAVEFORMS + ON_ATTRIBUTES)
@pytest.mark.parametrize("shape", [(1, 1), (9, 1), (1, 9), (2, 1, 3)])
@pytest.mark.parametrize("adaptive", [False, True])
def test_tiny_and_empty_data(function, shape, adaptive):
    for value in (0, 3):
        assert np.isfinite(first(function(np.full(shape, value), adaptive=adaptive, backend="numpy"))).all()
    assert first(function(np.full(shape, np.nan), adaptive=adaptive, backend="numpy")).shape == shape


@pytest.mark.parametrize("function", [gf.coherence, gf.principal_component_filter, gf.dip_filter, gf.kuwahara])
def test_amplitudes_have_no_unit(function):
    data = example_data(3)
    for scale in (2.0**-66, 2.0**66):
        unit = 1 if function is gf.coherence else scale
        np.testing.assert_array_equal(function(data * np.float32(scale)), function(data) * np.float32(unit))


@pytest.mark.parametrize("function", [gf.coherence, gf.dip_filter, gf.kuwahara])
def test_wild_slopes_and_gaps_read_alike_everywhere(function, backend):
    rng = np.random.default_rng(1)
    data = np.where(rng.random((7, 11, 37)) < 0.03, np.nan, example_data(3))
    slopes = rng.standard_normal((2, *data.shape)) * rng.choice([0, 0.5, 8, 1e30, np.nan], (2, 7, 11, 1))
    expected = function(data, slopes=slopes, backend="numpy")
    np.testing.assert_allclose(function(data, slopes=slopes, backend=backend), expected, atol=1e-4)
    assert (np.isnan(expected) == (np.isnan(data) & (function is not gf.coherence))).all()


@pytest.mark.parametrize(("backend", "shape"), [("cpu", (30, 30, 64)), ("numpy", (14, 14, 64))])
def test_memory_does_not_grow_with_the_window(backend, shape):
    data = np.random.default_rng(0).random(shape, np.float32)

    def peak(radius):
        options = {"radius": radius, "half_height": 2, "taper": 0.2, "backend": backend}
        gf.kuwahara(data[:9, :9], **options)
        tracemalloc.start()
        gf.kuwahara(data, **options)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(3) < 1.3 * peak(1)  # with four times as many samples


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (gf.coherence, {"radius": -1}, "radius must be"),
        (gf.coherence, {"radius": (1, 1, 1)}, "one for each lateral axis"),
        (gf.coherence, {"method": "semblance"}, "'outer-product'"),
        (gf.coherence, {"window": "round"}, "'circle'"),
        (gf.coherence, {"radius": 50, "physical": True}, "physical needs spacing"),
        (gf.coherence, {"adaptive": True, "velocity": 3000}, "velocity needs spacing"),
        (gf.coherence, {"adaptive": True, "half_height": 3}, "periods"),
        (gf.coherence, {"adaptive": True, "taper": 0}, "taper above 0"),
        (gf.coherence, {"periods": 2}, "adaptive"),
        (gf.coherence, {"slopes": np.zeros((2, 7, 11, 36))}, "slopes must have the shape"),
        (gf.dip_filter, {"amplitudes": np.zeros((7, 11, 36))}, "amplitudes must have the shape"),
        (gf.dip_filter, {"alpha": 10}, "belongs to method='alpha-trimmed-mean'"),
        (gf.dip_filter, {"method": "alpha-trimmed-mean", "alpha": 60}, "at most 50"),
        (gf.dip_filter, {"method": "lum", "ranks": (4, 2)}, "ranks"),
        (gf.kuwahara, {"size": 4}, "odd"),
        (gf.window_statistics, {"percentiles": (50, 101)}, "at most 100"),
        (gf.window_statistics, {"percentiles": ()}, "at least one"),
    ],
)
def test_bad_options_name_their_cause(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(example_data(3), **options)
