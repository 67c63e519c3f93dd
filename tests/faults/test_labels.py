"""Labelled faults and their sticks."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.faults import points
from gpufilt.faults.result import unit_normals

SHAPE = (48, 44, 50)


def away(dip, azimuth, shift=0):
    offsets = np.moveaxis(np.indices(SHAPE), 0, -1) - np.array(SHAPE) / 2
    return offsets @ unit_normals(dip, azimuth) - shift


def drawn(*planes):
    """Faults from (mask, dip, azimuth); later ones cover earlier ones."""
    faults = gf.Faults(np.zeros(SHAPE), np.full(SHAPE, np.nan), np.full(SHAPE, np.nan))
    for mask, *angles in planes:
        for array, value in zip(faults, (0.8, *angles), strict=True):
            array[mask] = value
    return faults


def test_crossing_faults_stay_apart_and_a_cut_one_stays_whole(monkeypatch):
    monkeypatch.setattr(points, "SLAB", 5000)
    strong = np.abs(away(75, 20)) < 0.5
    weak = (np.abs(away(65, 110)) < 0.5) & (np.abs(away(75, 20)) > 3) & (np.indices(SHAPE)[2] < 40)
    labels = gf.label_faults(drawn((weak, 65, 110), (strong, 75, 20)))
    assert np.array_equal(labels, strong + 2 * weak)


def test_close_parallel_faults_stay_apart():
    first, second = (np.abs(away(70, 35, shift)) < 0.5 for shift in (0, 4))
    labels = gf.label_faults(drawn((first | second, 70, 35)))
    assert {*labels[first]} | {*labels[second]} == {1, 2}
    assert len({*labels[first]}) == len({*labels[second]}) == 1


def test_a_vertical_fault_whose_azimuth_flips_is_one_fault():
    faults = drawn((np.abs(away(90, 40)) < 0.5, 89, 40))
    faults.azimuth[..., ::2] -= 180
    assert gf.label_faults(faults).max() == 1


def test_small_and_faint_faults_are_dropped():
    speck = np.zeros(SHAPE, bool)
    speck[2, 2:7, 2:8] = True
    faults = drawn((np.abs(away(90, 0)) < 0.5, 90, 0), (speck, 90, 0))
    assert gf.label_faults(faults).max() == gf.label_faults(faults, min_size=31).max() == 1
    assert gf.label_faults(faults, min_size=30).max() == 2
    assert not gf.label_faults(faults, threshold=0.9).any()
    assert gf.fault_sticks(np.zeros(SHAPE, int)) == {}


@pytest.mark.parametrize(("azimuth", "axis"), [(15, 1), (105, 0)])
def test_sticks_run_down_the_plane_on_the_lines_that_cross_it(azimuth, axis):
    sticks = gf.fault_sticks(3 * (np.abs(away(70, azimuth)) < 0.5), every=10)
    assert [stick[0, axis] for stick in sticks[3]] == [0, 10, 20, 30, 40, SHAPE[axis] - 1]
    for stick in sticks[3]:
        assert np.ptp(stick[:, axis]) == 0
        assert (stick[0, 2], stick[-1, 2], len(stick)) == (0, 49, 6)
        assert np.abs((stick - np.array(SHAPE) / 2) @ unit_normals(70, azimuth)).max() < 0.5


def test_a_line_that_meets_a_fault_twice_gets_two_sticks():
    labels = np.zeros((40, 30), int)
    labels[[5, 30]] = 1
    assert [stick[:, 0].mean() for stick in gf.fault_sticks(labels)[1]] == [5, 30]


def test_bad_input():
    with pytest.raises(ValueError, match="whole numbers"):
        gf.fault_sticks(np.full((5, 5), 0.7))
    with pytest.raises(ValueError, match="every"):
        gf.fault_sticks(np.ones((5, 5)), every=0)
    with pytest.raises(ValueError, match="min_size"):
        gf.label_faults(drawn(), min_size=-1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        gf.label_faults(np.full((3, 5, 5), 40.0).tolist())
