"""The colours and the layout of corendered faults."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.plot.corender import orientation_colours, over_amplitude


def colour(*values):
    return orientation_colours(*np.array(values, float)[:, None])[0]


def test_the_layers():
    np.testing.assert_allclose(colour(1, 80, -180), colour(1, 80, 180))
    assert np.abs(colour(1, 80, 0) - colour(1, 80, 180)).max() > 0.5
    np.testing.assert_allclose(colour(0.5, 80, 30), colour(1, 80, 30) / 2)
    for grey in (colour(1, 0, 30), colour(1, np.nan, np.nan), colour(np.nan, 80, 30)):
        np.testing.assert_allclose(grey, 0.5)
    assert not colour(0, np.nan, np.nan).any()
    plain, half, black, null = over_amplitude(np.array([0.3, 0.3, 0.3, np.nan]), np.array([0, 0.5, 2, 0]))
    np.testing.assert_allclose([half, black, null], [plain / 2, [0] * 3, [0.5] * 3])


def test_slices_have_real_axes_and_show_their_faults():
    p = np.zeros((6, 1200, 10))
    p[:, 700] = 0.9
    coordinates = [100 + 2 * np.arange(6), 300 + np.arange(1200), 4 * np.arange(10)]
    faults = gf.Faults(p, p + 80, p + 30)
    figure = gf.plot.corender(faults, np.ones(p.shape), at=(2, None, 5), coordinates=coordinates, unit="ms", title="$_")
    section, _, time_slice, _ = figure.axes[:4]
    assert section.get_title() == "Faults over amplitude: Inline 104"
    assert (section.get_xlim(), section.get_ylabel()) == ((299.5, 1499.5), "Time (ms)")
    assert time_slice.get_title().endswith("Time (ms) 20")
    assert np.flatnonzero(~section.images[0].get_array()[0].any(axis=-1)).tolist() == [699, 700, 701]
    assert figure.png().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([np.zeros((4, 5))], {}, "give the amplitude"),
        ([np.zeros((4, 5)), np.zeros((4, 6))], {}, "shape"),
        ([np.full((4, 5), 7), np.zeros((4, 5))], {}, "between 0 and 1"),
        ([np.zeros((4, 5))] * 2, {"at": (1, 1, 1)}, "drawn whole"),
        ([np.zeros((3, 4, 5))] * 2, {"at": (9, None, None)}, "outside"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        gf.plot.corender(*arguments, **options)
