"""The default of `known`, and the finer grid of `factor`."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.synthetic import snr
from tests.interpolation.cases import every, layers, spline_derivative


def test_dead_traces_are_unknown_by_default(backend):
    data, known = layers((41, 64))[0], every(41, 4)
    recorded = data * known[:, None]
    recorded[5:7] = np.nan
    expected = gf.interpolate(data, known, backend=backend)
    np.testing.assert_array_equal(gf.interpolate(recorded, backend=backend), expected)


@pytest.mark.parametrize("factor", [2, (4, 1), (1, 3)])
def test_a_factor_is_the_same_as_spreading_the_traces_out(factor):
    data, (down, across) = layers((13, 13, 40))[0], np.broadcast_to(factor, 2)
    derivatives = tuple(spline_derivative(data, axis) for axis in (0, 1))
    coarse = [(scale * a)[::down, ::across] for scale, a in zip((1, down, across), (data, *derivatives), strict=True)]
    result = gf.interpolate(coarse[0].astype(np.float32), derivative=tuple(coarse[1:]), factor=factor)
    assert snr(gf.interpolate(data, np.outer(every(13, down), every(13, across)), derivatives), result) > 80


def test_masks_stay_on_the_grid_of_the_input():
    data, coarse = layers((41, 64))[0], np.arange(21)
    result = gf.interpolate(data[::2], (coarse != 4) & (coarse != 15), where=coarse < 10, factor=2)
    np.testing.assert_array_equal(np.flatnonzero(~result.any(axis=1)), [29, 30, 31])
    assert snr(data[:29], result[:29]) > 30


def test_a_lazy_xarray_gets_finer_coordinates_in_its_own_order():
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("dask.array")
    data = layers((13, 6, 40))[0][::2]
    east = 100.0 * np.arange(7)[:, None] + np.arange(6)
    coords = {"inline": 10 + np.arange(7), "east": (("inline", "crossline"), east), "name": ("inline", list("abcdefg"))}
    cube = xarray.DataArray(data, coords, ("inline", "crossline", "time")).transpose("time", ...).chunk()
    fine = gf.interpolate(cube, factor=(2, 1))
    assert fine.dims == cube.dims and fine.chunks and "name" not in fine.coords
    np.testing.assert_array_equal(fine.inline, 10 + np.arange(13) / 2)
    np.testing.assert_array_equal(fine.east[:, 1], 50 * np.arange(13) + 1)
    assert snr(gf.interpolate(data, factor=(2, 1)), fine.transpose(..., "time").values) > 80


def test_arrays_on_the_device_stay_there(cuda):
    import cupy

    data = layers((41, 64))[0]
    fine = gf.interpolate(cupy.asarray(data[::4]), factor=4)
    assert isinstance(fine, cupy.ndarray) and snr(data, fine.get()) > 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor": 0}, "whole number of 1 or more"),
        ({"factor": 2.5}, "whole number of 1 or more"),
        ({"factor": (2, 2)}, "or 1 of them"),
        ({"factor": 2**30}, r"more than 2\*\*31 traces"),
        ({"factor": 2, "known": np.ones(81, bool)}, r"known must be booleans of the input's shape \(41,\)"),
        ({"factor": 2, "derivative": np.ones((81, 64))}, r"derivative must have the shape \(41, 64\)"),
        ({"data": np.zeros((41, 64))}, "at least two known traces, not 0"),
        ({"data": np.ones(64)}, "must be 2-D"),
        ({"data": np.ones((4, 8), complex)}, "is complex"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gf.interpolate(**{"data": layers((41, 64))[0], **options})
