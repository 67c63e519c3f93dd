"""Labelled faults and their sticks."""

import io
import tracemalloc

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.filters.faults import labels as labelling
from gpufilt.filters.faults.result import unit_normals
from tests.faults.models import drawn

SHAPE = (48, 44, 50)


def away(dip, azimuth, shift=0):
    offsets = np.moveaxis(np.indices(SHAPE), 0, -1) - np.array(SHAPE) / 2
    return offsets @ unit_normals(dip, azimuth) - shift


def test_crossing_faults_stay_apart_and_a_cut_one_stays_whole(monkeypatch):
    monkeypatch.setattr(labelling, "SLAB", 5000)
    strong = np.abs(away(75, 20)) < 0.5
    weak = (np.abs(away(65, 110)) < 0.5) & (np.abs(away(75, 20)) > 3) & (np.indices(SHAPE)[2] < 40)
    labels = gf.label_faults(drawn((weak, 65, 110), (strong, 75, 20)))
    assert np.array_equal(labels, strong + 2 * weak)


def test_close_parallel_faults_stay_apart():
    first, second = (np.abs(away(70, 35, shift)) < 0.5 for shift in (0, 4))
    labels = gf.label_faults(drawn((first | second, 70, 35)))
    assert {*labels[first]} | {*labels[second]} == {1, 2}
    assert len({*labels[first]}) == len({*labels[second]}) == 1


def line(x_of_t, shape=(200, 300)):
    """(mask, dip, azimuth) of a fault on a section that lies at `x_of_t`."""
    x, t = np.indices(shape)
    lean = np.gradient(x_of_t(t.astype(float)), axis=1)
    return (
        np.abs(x - x_of_t(t)) < 0.5 * np.maximum(1, abs(lean)),
        90 - np.degrees(np.arctan(abs(lean))),
        180 * (lean < 0),
    )


def test_a_listric_fault_is_joined_across_long_gaps_but_not_to_one_that_steps_aside():
    mask, *angles = line(lambda t: 20 + 0.2 * t + 0.001 * t**2)
    mask[:, 60:85] = mask[:, 150:185] = False
    upper, lower = line(lambda t: 120 + 0.1 * t), line(lambda t: 132 + 0.1 * t)
    upper[0][:, 90:] = lower[0][:, :95] = lower[0][:, 170:] = False
    labels = gf.label_faults(drawn((mask, *angles), upper, lower))
    assert np.array_equal(labels, mask + 2 * upper[0] + 3 * lower[0])
    assert len(gf.fault_sticks(labels)[1]) == 1


def test_a_splay_is_split_from_the_fault_that_it_merges_into():
    main, splay = line(lambda t: 50 + 0.2 * t), line(lambda t: 50 + 0.2 * t + 0.001 * np.minimum(t - 200, 0) ** 2)
    labels = gf.label_faults(drawn(splay, main))
    assert labels.max() == 2
    apart = np.s_[:, :140]
    assert sorted(np.unique(labels[apart][fault[0][apart]]).tolist() for fault in (main, splay)) == [[1], [2]]


def test_a_fault_that_curves_on_the_map_is_one_fault():
    i, j, _ = np.indices((70, 70, 30))
    assert gf.label_faults(drawn((np.abs(np.hypot(i, j) - 55) < 0.5, 90, np.degrees(np.arctan2(j, i))))).max() == 1


def test_little_memory_gives_the_same_labels_and_too_little_is_refused(tmp_path):
    tiled = [np.tile(part, (3, 3, 2)) for part in drawn(*((np.abs(away(*a)) < 0.5, *a) for a in ((75, 20), (65, 110))))]
    expected, room = gf.label_faults(tiled), 4 << 20
    with open(tmp_path / "spool", "w+b") as file:
        tracemalloc.start()
        labels = labelling.find_labels(tiled, file, room, min_size=None, threshold=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < room < tiled[0].nbytes / 3
        assert np.array_equal(labels[()], expected)
        assert [len(fault.positions) for fault in labels] == np.bincount(expected.ravel())[1:].tolist()
    with pytest.raises(MemoryError, match="--memory"):
        labelling.find_labels(tiled, io.BytesIO(), 100_000, min_size=None, threshold=0)


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (1, 1), (1, 30, 40), (30, 40, 1), (3, 3, 3)])
def test_thin_and_tiny_volumes(shape):
    labels = gf.label_faults(drawn((np.ones(shape, bool), 80, 0)), min_size=0)
    assert labels.shape == shape and labels.all()
    assert gf.fault_table(labels, data=np.ones(shape))["samples"].sum() == labels.size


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
        gf.label_faults(np.zeros((3, 5, 5)).tolist(), min_size=-1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        gf.label_faults(np.full((3, 5, 5), 40.0).tolist())
