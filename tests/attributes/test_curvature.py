import numpy as np
import pytest

import gpufilt as gf
from gpufilt.plot.styles import kind_of
from gpufilt.synthetic import snr
from tests.cli.conftest import cube, gpufilt, small_cube  # noqa: F401 (fixtures)


def folded(hessian, shape=(41, 37, 60)):
    """Layers whose depth has these second derivatives everywhere, and their slopes."""
    *lateral, time = np.indices(shape)
    place = np.stack([x - n // 2 for x, n in zip(lateral, shape, strict=False)])
    slopes = np.tensordot(hessian, place, 1)
    age = time - (slopes * place).sum(axis=0) / 2
    return np.cos(0.55 * age) + 0.5 * np.cos(0.31 * age + 1), slopes


@pytest.mark.parametrize("seed", range(3))
def test_given_slopes_give_the_eigenvalues_up_to_edges_and_holes(backend, seed):
    a, b, c = np.random.default_rng(seed).uniform(-0.03, 0.03, 3)
    data, slopes = folded([[a, c], [c, b]], (9, 12, 21))
    data[3:5, 4:7], data[0, :, :5], slopes[:, 3:5, 4:7], slopes[1, 7, 7] = 0, np.nan, 0, np.nan
    found, live = gf.curvature(data, slopes=slopes, backend=backend), abs(data) > 0
    for part, value in zip(found, np.linalg.eigvalsh([[a, c], [c, b]])[::-1], strict=True):
        np.testing.assert_allclose(part, value * live, atol=1e-6)


@pytest.mark.parametrize(
    ("hessian", "expected"),
    [
        ([[0.02, 0], [0, 0.01]], (0.02, 0.01)),  # a dome
        ([[-0.01, 0.01], [0.01, -0.01]], (0, -0.02)),  # a syncline that runs diagonally
        ([[0, 0.015], [0.015, 0]], (0.015, -0.015)),  # a saddle
        ([[0.02]], (0.02, 0)),
        ([[-0.02]], (0, -0.02)),
    ],
)
def test_folds_are_measured_from_the_amplitudes(hessian, expected):
    data = folded(hessian, (41, 37, 60)[-len(hessian) - 1 :])[0]
    for part, value in zip(gf.curvature(data), expected, strict=True):
        assert abs(part[(slice(14, -14),) * data.ndim] - value).max() < 1e-3


def test_the_change_of_slope_is_taken_along_the_layer(backend):
    # Straight layers that fan out have slopes that change across a time slice, and no curvature.
    x, t = np.indices((30, 40))
    found = gf.curvature(np.cos(t), slopes=(t + 5) / (x + 60), sigma=0, backend=backend)
    assert abs(np.array(found)).max() < 3e-4 < 45 / 60**2 / 30


@pytest.mark.parametrize(
    ("interval", "options", "scale", "unit"),
    [
        ("4 ms", {}, 4e6, "ms/km^2"),
        ("4 ms", {"velocity": "3000 m/s"}, 6e3, "1/km"),
        ("5 m", {}, 5e3, "1/km"),
        ("4 ms", {"unit": "samples/trace^2"}, None, "samples/trace^2"),
        (None, {}, None, "samples/trace^2"),
    ],
)
def test_units_follow_the_volume(interval, options, scale, unit):
    hessian, bins = np.array([[0.02, 0.005], [0.005, -0.01]]), np.array([25, 12.5])
    data, slopes = folded(hessian, (7, 8, 20))
    found = gf.curvature(gf.Volume.from_array(data, interval=interval, spacing=tuple(bins)), slopes=slopes, **options)
    values = np.linalg.eigvalsh(scale * hessian / np.outer(bins, bins) if scale else hessian)[::-1]
    for part, value, name in zip(found, values, ("most-positive", "most-negative"), strict=True):
        np.testing.assert_allclose(part.data, value, rtol=1e-4)
        assert (part.name, part.value_unit, kind_of(part.name, part.data)) == (f"{name} curvature", unit, "curvature")


def test_units_that_cannot_be_had_are_refused():
    data = folded([[0.01]], (9, 20))[0]
    for given, options, message in (
        (data, {"unit": "1/km"}, "needs spacing"),
        (gf.Volume.from_array(data, interval=4), {"velocity": 2000}, "bin sizes"),
        (gf.Volume.from_array(data, interval=4, spacing=25), {"unit": "1/km"}, "velocity"),
        (gf.Volume.from_array(data, interval="5 m", spacing=25), {"velocity": 2000}, "in depth"),
    ):
        with pytest.raises(ValueError, match=message):
            gf.curvature(given, **options)


def test_gathers_are_kept_apart():
    gathers = np.stack([folded([[k]], (30, 50))[0] for k in (0.02, -0.01)])
    found = gf.curvature(gf.Volume.from_array(gathers, gathers=True))
    np.testing.assert_array_equal(found.most_negative.data[1], gf.curvature(gathers[1]).most_negative)


def test_the_command_writes_both_and_says_their_unit(gpufilt, cube):  # noqa: F811
    ran = gpufilt("curvature in.sgy out.sgy --sigma 50m,12ms --velocity 2500 --tile 12,32,48")
    assert "1/km" in ran.out + ran.err
    expected = gf.curvature(cube, sigma=(2, 4, 3), spacing=(25, 12.5, 4), velocity=2500)
    for path, part in zip(("out.sgy", "out_negative.sgy"), expected, strict=True):
        assert snr(part, gf.read(path).data) > 55
