"""Fault enhancement and skeletonization, on planes whose angles are known."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.filters.faults.result import unit_normals


def distance(shape, dip, azimuth):
    """From a plane through the middle."""
    normal = unit_normals(dip, azimuth)[[0, 2] if len(shape) == 2 else slice(None)]
    return sum(n * (x - size // 2) for n, x, size in zip(normal, np.indices(shape), shape, strict=True))


def broken_plane(shape, dip, azimuth):
    away = distance(shape, dip, azimuth)
    return away, (np.abs(away) < 1) * (np.random.default_rng(0).random(shape) > 0.3)


def test_a_broken_plane_is_healed_measured_and_thinned():
    away, p = broken_plane((40, 40, 48), 70, 30)
    faults = gf.enhance_faults(1 - p, passes=1)
    on = np.abs(away) < 0.5
    assert np.median(faults.dip[on]) == pytest.approx(70, abs=0.5)
    assert np.median(faults.azimuth[on]) == pytest.approx(30, abs=0.5)
    assert p[on].std() / p[on].mean() > 0.6
    assert faults.probability[on].std() / faults.probability[on].mean() < 0.14
    thin = gf.skeletonize(faults, threshold=0.05)
    assert np.percentile(np.abs(away[thin.probability > 0]), 99) < 0.75
    assert (thin.probability[np.abs(away) < 0.3] > 0).mean() > 0.95
    assert np.array_equal(np.isnan(thin.dip), thin.probability == 0)


@pytest.mark.parametrize(("dip", "azimuth"), [(60, 0), (75, 180)])
def test_a_section(backend, dip, azimuth):
    away, p = broken_plane((41, 50), dip, azimuth)
    thin = gf.skeletonize(gf.enhance_faults(1 - p, backend=backend), threshold=0.05, backend=backend)
    picked = thin.probability > 0
    assert np.abs(away[picked]).max() < 1
    assert picked.any(axis=0).all()
    assert np.median(thin.dip[picked]) == pytest.approx(dip, abs=1.5)
    assert np.median(thin.azimuth[picked]) == azimuth


@pytest.mark.parametrize(("dip", "kept"), [(30, 0), (37, 0), (47.5, 0.5), (60, 1)])
def test_anomalies_along_the_layers_fade(dip, kept):
    away = distance((60, 60), dip, 0)
    coherence, slopes = 1 - np.exp(-(away**2)), np.full(away.shape, np.tan(np.radians(30)))
    faded = gf.enhance_faults(coherence, slopes=slopes, passes=1).probability[30, 30]
    whole = gf.enhance_faults(coherence, slopes=slopes, passes=1, taper_angles=(0, 0)).probability[30, 30]
    assert whole > 0.3
    assert faded / whole == pytest.approx(kept, abs=0.02)


def test_angles_follow_the_spacing_and_the_bearings():
    shape, spacing, bearings = (24, 28, 32), (25, 12.5, 4), (100, 10)  # a left-handed grid
    i, j, t = (x - n // 2 for x, n in zip(np.indices(shape), shape, strict=True))
    north, east = (f(np.radians(100)) * 25 * i + f(np.radians(10)) * 12.5 * j for f in (np.cos, np.sin))
    away = np.tensordot(unit_normals(55, -140), [north, east, 8 * t], 1)
    away /= np.linalg.norm([np.diff(away, axis=axis).mean() for axis in range(3)])
    frame = {"spacing": spacing, "velocity": 4000, "bearings": bearings}
    thin = gf.skeletonize(gf.enhance_faults(np.exp(-(away**2)), kind="probability", passes=1, **frame), **frame)
    picked = thin.probability > 0.1
    assert np.abs(away[picked]).max() < 0.75
    assert np.median(thin.dip[picked]) == pytest.approx(55, abs=1)
    assert np.median(thin.azimuth[picked]) == pytest.approx(-140, abs=1)


def test_one_inline_of_a_cube_keeps_the_cubes_azimuth():
    faults = gf.enhance_faults(1 - np.exp(-(distance((30, 30), 60, 0) ** 2))[None])
    assert faults.azimuth[0, 15, 15] == pytest.approx(90)


def test_a_time_slice_has_vertical_faults():
    p = np.exp(-((np.arange(21) - 10.0) ** 2))[:, None, None] * np.ones((21, 9, 1))
    thin = gf.skeletonize((p, np.full(p.shape, 90), np.zeros(p.shape)))
    assert set(np.nonzero(thin.probability)[0]) == {10}


def test_energy_decides_between_crossing_anomalies():
    steep, gentle = (np.exp(-(distance((41, 41), dip, 0) ** 2)) for dip in (85, 40))
    for strong, dip in ((steep, 85), (gentle, 40)):
        faults = gf.enhance_faults(1 - np.maximum(steep, gentle), energy=1e20 * (strong**2 + 1e-3), passes=1)
        assert faults.dip[20, 20] == pytest.approx(dip, abs=3)


def test_constants_edges_holes_and_weak_anomalies_are_no_faults(backend):
    coherence = np.full((20, 30), 0.6)
    coherence[8:11] = np.nan
    assert gf.enhance_faults(coherence, backend=backend).probability.max() < 1e-5
    coherence[15] = 0.55
    faults = gf.enhance_faults(coherence, threshold=0.5, backend=backend)
    assert not faults.probability.any()
    assert np.isnan(faults.dip).all()


def test_of_two_equal_samples_one_stays_whichever_way_the_fault_dips(backend):
    p = np.zeros((8, 6))
    p[3:5] = 0.5
    azimuth = np.broadcast_to([0, 180] * 3, p.shape)
    thin = gf.skeletonize((p, np.full(p.shape, 90), azimuth), backend=backend).probability
    assert np.array_equal(thin > 0, np.indices(p.shape)[0] == 3)


@pytest.mark.parametrize("shape", [(1, 5), (3, 2), (2, 3, 4)])
def test_data_smaller_than_the_kernel(shape):
    faults = gf.skeletonize(gf.enhance_faults(np.random.default_rng(0).random(shape)))
    assert faults.probability.shape == shape
    assert ((faults.probability >= 0) & (faults.probability <= 1)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coherence": np.full((9, 9), 80.0)}, "coherence must lie between 0 and 1, but holds 80"),
        ({"coherence": np.full((9, 9), -0.2)}, "between 0 and 1"),
        ({"energy": np.ones((9, 8))}, "energy must have the shape"),
        ({"energy": -np.ones((9, 9))}, "must not be negative"),
        ({"taper_angles": (25, 10)}, "smaller angle first"),
        ({"passes": 0}, "passes"),
        ({"spacing": (25, 25, 4)}, "one for each axis"),
        ({"bearings": (10, 190)}, "parallel"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        gf.enhance_faults(**{"coherence": np.ones((9, 9)), **options})


def test_skeletonize_refuses_what_is_no_fault_volume():
    ones = np.ones((5, 5))
    with pytest.raises(ValueError, match="tuple"):
        gf.skeletonize(ones)
    with pytest.raises(ValueError, match="one shape"):
        gf.skeletonize((ones, ones, ones[1:]))
    with pytest.raises(ValueError, match="null value"):
        gf.skeletonize((ones, -999 * ones, ones))
