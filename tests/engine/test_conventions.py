"""What every filter promises about its input, checked on each filter that needs only its data."""

import inspect

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import METHODS, example_data
from gpufilt.synthetic import snr

DENOISERS = [
    gf.eced,
    gf.eed,
    gf.ced,
    gf.linear_diffusion,
    gf.implicit_smoothing,
    gf.perona_malik,
    gf.multiscale_diffusion,
    gf.denoise,
]
denoisers = pytest.mark.parametrize("denoiser", DENOISERS, ids=lambda function: function.__name__)
SECTION = example_data(2)


@pytest.mark.parametrize("method", [m for m in METHODS.values() if m.function], ids=lambda method: method.name)
def test_functions_have_their_methods_defaults_and_keyword_options(method):
    parameters = inspect.signature(method.function).parameters
    assert "backend" in parameters
    for name in method.declared().keys() & parameters.keys():
        assert parameters[name].default == getattr(method, name), name
        assert parameters[name].kind == inspect.Parameter.KEYWORD_ONLY, name


@denoisers
@pytest.mark.parametrize("factor", [1e-20, 1e20, -3.7])
def test_amplitudes_have_no_unit(denoiser, factor):
    assert snr(denoiser(SECTION), denoiser(SECTION * np.float32(factor)).astype(float) / factor) > 70


@pytest.mark.parametrize("factor", [1e-36, 1e37])
def test_the_whole_range_of_float32_works(backend, factor):
    assert snr(gf.eced(SECTION), gf.eced(SECTION * np.float32(factor), backend=backend).astype(float) / factor) > 40


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "i8", "f2", ">f4", "f8", "g", "?"])
def test_any_real_type_goes_in(backend, dtype):
    data = (SECTION * 20 + 70).astype(dtype)
    result = gf.eced(data, backend=backend)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, gf.eced(data.astype(np.float32), backend=backend), rtol=1e-5)


@denoisers
@pytest.mark.parametrize("peak", [1.0, 6.0])  # a peak between 4 and 8 needs no scaled copy
def test_the_input_is_never_changed_or_shared(denoiser, peak):
    data = SECTION * np.float32(peak / abs(SECTION).max())
    wanted = denoiser(data.copy())
    unaligned = np.frombuffer(b"\0" + data.tobytes(), np.float32, offset=1).reshape(data.shape)
    for view in (data, np.asfortranarray(data), data[::-1].copy()[::-1], np.repeat(data, 2, 1)[:, ::2], unaligned):
        view.flags.writeable = False
        result = denoiser(view)
        np.testing.assert_array_equal(result, wanted)
        np.testing.assert_array_equal(view, data)
        assert result.flags.writeable
    assert not np.shares_memory(gf.eced(data, time=0), data)


@denoisers
def test_axes_of_length_one_are_dropped_and_put_back(denoiser):
    wanted = denoiser(SECTION)
    for shape in ((1, 21, 45), (21, 1, 45), (1, 21, 1, 45)):
        np.testing.assert_array_equal(denoiser(SECTION.reshape(shape)), wanted.reshape(shape))


def test_scales_of_dropped_axes_are_dropped_too():
    np.testing.assert_array_equal(gf.eced(SECTION[:, None], rho=(1, 9, 4))[:, 0], gf.eced(SECTION, rho=(1, 4)))


@denoisers
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 2), (1, 1, 9), (2, 3, 2), (9, 9, 1)])
def test_tiny_shapes_give_finite_values(denoiser, shape):
    result = denoiser(np.random.default_rng(0).standard_normal(shape))
    assert result.shape == shape
    assert np.isfinite(result).all()


@denoisers
@pytest.mark.parametrize("value", [0, 3.5, np.nan])
@pytest.mark.parametrize("shape", [(20, 40), (6, 7, 20)])
def test_constant_data_comes_back(denoiser, value, shape):
    np.testing.assert_allclose(denoiser(np.full(shape, value)), value, rtol=1e-4)


@denoisers
@pytest.mark.parametrize("ndim", [2, 3])
def test_missing_samples_come_back_as_they_were_and_do_not_spread(denoiser, ndim):
    data = example_data(ndim)
    data[3], data[..., :4], data[5, ..., 20], data[0, ..., -9:] = 0, 0, np.nan, 0
    result = denoiser(data)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(data))
    np.testing.assert_array_equal(result == 0, data == 0)


def test_what_is_not_live_is_never_read(backend):
    live = np.arange(21) % 5 != 2
    spoiled = np.where(live[:, None], SECTION, np.float32(np.inf))
    result = gf.eced(spoiled, live=live, backend=backend)
    np.testing.assert_array_equal(result[live], gf.eced(SECTION * live[:, None], backend=backend)[live])
    assert np.isinf(result[~live]).all()


def test_live_true_makes_zeros_values():
    impulse = np.zeros((9, 9))
    impulse[4, 4] = 1
    assert np.count_nonzero(gf.linear_diffusion(impulse)) == 1
    assert gf.linear_diffusion(impulse, live=True).all()


def test_masked_samples_are_missing():
    masked = np.ma.masked_greater(SECTION, 1.2)
    np.testing.assert_array_equal(gf.eced(masked), gf.eced(masked.filled(np.nan)))


def test_xarray_keeps_its_coordinates():
    xarray = pytest.importorskip("xarray")
    data = xarray.DataArray(SECTION, {"cdp": np.arange(21) + 100, "twt": 4 * np.arange(45)}, name="a", attrs={"b": 1})
    xarray.testing.assert_identical(gf.eced(data), data.copy(data=gf.eced(SECTION)))
    tensor = gf.structure_tensor(data)
    assert tensor.dims == ("component", "cdp", "twt")
    assert gf.eigensystem(tensor).vectors.dims == ("order", "component", "cdp", "twt")


@pytest.mark.parametrize("name", [None, "cpu"])
def test_cupy_in_gives_cupy_out(cuda, name):
    import cupy

    result = gf.eced(cupy.asarray(SECTION), backend=name)
    assert isinstance(result, cupy.ndarray)
    assert snr(gf.eced(SECTION, backend="numpy"), result.get()) > 70


def test_progress_rises_from_nothing_to_one(capsys):
    seen = []
    gf.eced(SECTION, progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    assert len(seen) > 2
    gf.eced(SECTION, progress=True)
    assert "100%" in capsys.readouterr().err


def test_an_infinity_is_located(backend):
    data = SECTION[None].copy()
    data[0, 3, 7], data[0, 1, 1] = -np.inf, np.nan
    with pytest.raises(ValueError, match=r"infinity at index \(0, 3, 7\)"):
        gf.eced(data, backend=backend)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(9), {}, "not 1-D"),
        (np.ones((2, 2, 2, 2)), {}, "not 4-D"),
        (np.ones((0, 5)), {}, "empty"),
        (SECTION * 1j, {}, "complex"),
        ([["a", "b"]], {}, "real numbers"),
        ("survey.sgy", {}, "gpufilt.read"),
        (None, {}, "needs data"),
        (np.ones((9, 9)) * 1e60, {}, "float32 cannot hold"),
        (SECTION, {"time": -1}, "time must be"),
        (SECTION, {"time": np.nan}, "time must be"),
        (SECTION, {"time": np.inf}, "time must be"),
        (SECTION, {"time": "4"}, "time must be"),
        (SECTION, {"sigma": (1, -1)}, "sigma must be"),
        (SECTION, {"rho": (1, 2, 3)}, "rho must be one number, or 2"),
        (SECTION, {"contrast": -1}, "contrast must be"),
        (SECTION, {"preserve_faults": "no"}, "True or False"),
        (SECTION, {"live": np.ones(20, bool)}, "live must have the shape"),
        (SECTION, {"live": np.ones(21)}, "live must be boolean"),
        (SECTION, {"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        gf.eced(data, **options)


@pytest.mark.parametrize("function", [gf.denoise, gf.eced, gf.slopes, gf.coherence, gf.dip_filter])
def test_a_null_value_is_named(function):
    data = SECTION.copy()
    data[4, 10:20] = -1e30
    with pytest.raises(ValueError, match=r"1e\+30.*NaN"):
        function(data)


def test_an_impulse_or_a_deep_fade_is_no_null_value():
    impulse = np.pad([[1e20]], 9)
    assert gf.linear_diffusion(impulse, live=True).sum() == pytest.approx(1e20, rel=1e-4)
    assert np.isfinite(gf.eced(SECTION * np.geomspace(1e20, 1e8, SECTION.shape[1]))).all()


@pytest.mark.parametrize("frequency", [0.25, 0.125])
def test_a_loud_wave_is_not_taken_for_null_values(backend, frequency):
    wave = gf.synthetic.plane_wave((9, 40), frequency=frequency)
    assert snr(gf.eced(wave), gf.eced(wave * np.float32(1e20), backend=backend) / 1e20) > 70
