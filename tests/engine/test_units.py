"""Options with units give what the same sizes in samples give."""

import numpy as np
import pytest
import xarray as xr

import gpufilt as gf
from gpufilt.engine import METHODS, Number
from gpufilt.engine.calls import prepare
from gpufilt.engine.docstrings import help_for
from gpufilt.geometry import Geometry, Quantity

CUBE = gf.synthetic.noisy(gf.synthetic.faulted((10, 14, 40)).clean, 5)
IN_TIME = gf.Volume.from_array(CUBE, interval="4 ms", start="1.6 s", spacing=(25, 12.5))
IN_DEPTH = gf.Volume.from_array(CUBE, interval="10 ft", spacing="25 m")
LINE = gf.Volume.from_array(CUBE[3], interval=2, spacing=12.5)


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("50 m", 50, "m"),
        ("50m", 50, "m"),
        (" 0.05 KM ", 50, "m"),
        ("100 ft", 30.48, "m"),
        ("50\u00a0metres", 50, "m"),
        ("1.6 s", 1600, "ms"),
        ("-4ms", -4, "ms"),
        ("500 \u00b5s", 0.5, "ms"),
        ("2e1 Hz", 0.02, "/ms"),
        ("20 /km", 0.02, "/m"),
        ("2.5 km/s", 2500, "m/s"),
    ],
)
def test_quantities_as_people_type_them(text, value, unit):
    assert Quantity.parse(text) == (pytest.approx(value), unit)


@pytest.mark.parametrize("text", ["", "50", "m", "2,5 m", "1e999 m", "nan m", "5 m s", "5 furlongs", "1e5", "5 mss"])
def test_other_text_is_no_quantity(text):
    assert Quantity.parse(text) is None


@pytest.mark.parametrize(
    ("function", "volume", "given", "samples"),
    [
        (gf.eced, IN_TIME, {"rho": ("50 m", "24 ms")}, {"rho": (2, 4, 6)}),
        (gf.eced, LINE, {"rho": ("50 m", "24 ms")}, {"rho": (4, 12)}),
        (gf.eced, IN_TIME, {"sigma": ("25 m", 2, "0.006 s")}, {"sigma": (1, 2, 1.5)}),
        (gf.eced, IN_DEPTH, {"rho": "30.48 m"}, {"rho": (1.2192, 1.2192, 10)}),
        (gf.coherence, IN_TIME, {"radius": "25 m", "half_height": "12 ms"}, {"radius": (1, 2), "half_height": 3}),
        (gf.coherence, IN_TIME, {"half_height": "12 m", "velocity": "2 km/s"}, {"half_height": 3, "velocity": 2000}),
        (gf.kuwahara, IN_TIME, {"size": ("75 m", "20 ms")}, {"size": (3, 7, 5)}),
        (gf.triangle_smooth, IN_TIME, {"radius": ("60 m", "9 ms")}, {"radius": (2, 5, 2)}),
        (gf.plane_wave_filter, IN_TIME, {"cutoff": "50 Hz"}, {"cutoff": 0.2}),
        (gf.plane_wave_filter, IN_DEPTH, {"cutoff": "20 /kft"}, {"cutoff": 0.2}),
        (gf.denoise, IN_TIME, {"time_window": ("1640 ms", "1.72 s")}, {"time_window": (10, 30)}),
        (gf.implicit_smoothing, IN_DEPTH, {"radius": "50 m"}, {"radius": 2}),
        (gf.slopes, IN_TIME, {"unit": "ms/m", "spacing": ("100 ft", "2 ms")}, {"spacing": (30.48, 30.48, 2)}),
    ],
)
def test_quantities_become_samples(function, volume, given, samples):
    options = prepare(function.method, given, {function.method.inputs[0].name: volume}).method.options()
    for name, value in samples.items():
        assert options[name] == pytest.approx(value)


def test_the_result_is_that_of_bare_numbers():
    expected = gf.coherence(CUBE, radius=(1, 2), half_height=3)
    sizes = {"radius": "25 m", "half_height": "12 ms"}
    np.testing.assert_array_equal(gf.coherence(IN_TIME, **sizes).data, expected)
    np.testing.assert_array_equal(gf.coherence(IN_TIME.to_xarray(), **sizes), expected)
    np.testing.assert_array_equal(gf.coherence(CUBE, spacing=(25, 12.5, 4), **sizes), expected)


def test_an_xarray_has_its_bins_from_map_coordinates():
    east = 500_000 + 10.0 * np.arange(14)
    coordinates = {
        "twt": np.arange(40) * np.timedelta64(2, "ms"),
        "cdp_x": ("cdp", east),
        "cdp_y": ("cdp", 0.75 * east),
    }
    section = xr.DataArray(CUBE[0].T, coordinates, ("twt", "cdp"))
    result = gf.coherence(section, radius="25 m", half_height="8 ms")
    np.testing.assert_array_equal(result.T, gf.coherence(CUBE[0], radius=2, half_height=4))


def test_bins_that_are_slightly_off_do_not_cost_a_trace():
    volume = gf.Volume.from_array(CUBE, interval=4, spacing=25.04)
    assert prepare(gf.coherence.method, {"radius": "50 m"}, {"data": volume}).method.radius == (2, 2)


@pytest.mark.parametrize("seed", range(20))
def test_a_size_in_any_unit_is_the_same_size(seed):
    rng = np.random.default_rng(seed)
    interval, samples = rng.uniform(0.5, 8), rng.uniform(0.1, 0.9) + rng.integers(50)
    geometry = Geometry(2, (10.0,), rng.uniform(-100, 100), interval, "ms")
    for text in (f"{samples * interval} ms", f"{samples * interval / 1000}s", f"{samples * interval * 1000:e} us"):
        assert Number("height").resolve("size", text, geometry) == pytest.approx(samples, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "data", "options", "said"),
    [
        (gf.eced, IN_TIME, {"rho": "50 m"}, "a width and a height"),
        (gf.eced, CUBE, {"rho": ("50 m", "8 ms")}, r"from_array\(data, spacing="),
        (gf.coherence, CUBE, {"half_height": "8 ms"}, r"does not give its sample interval.*from_array"),
        (gf.coherence, IN_TIME, {"half_height": "20 m"}, "is in time"),
        (gf.coherence, IN_DEPTH, {"half_height": "20 ms"}, "is in depth"),
        (gf.coherence, IN_TIME, {"radius": "20 ms"}, 'such as "50 m", not'),
        (gf.coherence, IN_TIME, {"radius": "-20 m"}, "negative"),
        (gf.coherence, IN_TIME, {"radius": "25 m", "physical": True}, "leave physical out"),
        (gf.plane_wave_filter, IN_TIME, {"cutoff": "600 Hz"}, "Nyquist"),
        (gf.plane_wave_filter, IN_TIME, {"cutoff": 60}, "write hertz as"),
        (gf.plane_wave_filter, IN_TIME, {"radius": "1 m"}, "less than half a step"),
        (gf.denoise, IN_TIME, {"time_window": ("0 ms", "200 ms")}, "begins, at 1600 ms"),
        (gf.denoise, IN_TIME, {"time_window": (-3, 20)}, "at least 0"),
        (gf.eced, IN_TIME, {"time": "4 ms"}, "must be a finite number"),
    ],
)
def test_what_cannot_be_resolved_says_what_to_give(function, data, options, said):
    with pytest.raises(ValueError, match=said):
        function(data, **options)


def test_times_choose_parts_and_horizons():
    assert IN_TIME.part(time_range=("1.64 s", "1720 ms")).samples[[0, -1]].tolist() == [1640, 1720]
    np.testing.assert_array_equal(gf.horizon_slice(IN_TIME, "1640 ms"), CUBE[..., 10])
    confined = gf.between_horizons(gf.eced, IN_TIME, "1640 ms", "1720 ms")
    np.testing.assert_array_equal(confined.data, gf.between_horizons(gf.eced, CUBE, 10, 30))
    with pytest.raises(ValueError, match="no place on the time axis"):
        IN_TIME.part(time_range=("100 m", None))


@pytest.mark.parametrize("kind", METHODS.values(), ids=METHODS)
def test_every_option_has_help_from_the_docstring(kind):
    assert [name for name in kind.parameters if not help_for(kind, name)] == []
    assert not any(help_for(kind, name).startswith("As for") for name in kind.parameters)
