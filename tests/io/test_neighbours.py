"""Traces that are not neighbours are never put side by side, and their positions come from the headers."""

import re

import numpy as np
import pytest

from gpufilt.io import read, write
from tests.io.builders import column, noise, position, segy, survey, trace_headers

LINE = noise(60, 4)
K = np.arange(60)
KEPT = np.r_[0:20, 26:41, 42:60]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.sgy"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.sgy"


def at(east, north, byte=181):
    return {byte: np.rint(500_000 + east), byte + 4: np.rint(6_000_000 + north)}


def copies_exactly(path, out):
    write(out, read(path))
    return out.read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "fields",
    [{21: 1001 + KEPT}, {21: 900 - 2 * KEPT}, at(12.5 * KEPT, 0), at(15 * KEPT, -20 * KEPT, 73) | {21: 7}],
    ids=["rising", "falling", "coordinates", "source coordinates"],
)
def test_a_line_keeps_its_gaps_and_they_can_be_filled(path, out, fields):
    volume = read(segy(path, LINE[KEPT], fields))
    np.testing.assert_array_equal(volume.data, LINE * np.isin(K, KEPT)[:, None])
    assert copies_exactly(path, out)
    write(out, LINE, like=volume.refined(), overwrite=True)
    assert read(out).axes == volume.axes
    np.testing.assert_array_equal(read(out).data, LINE)
    closed = read(path, geometry="line")
    np.testing.assert_array_equal(closed.data, LINE[KEPT])
    assert "after trace 20, 35" in closed.notes[0]


def test_a_jump_on_the_map_opens_a_gap_in_a_renumbered_line(path):
    kept = np.r_[0:20, 30:60]
    assert np.flatnonzero(read(segy(path, LINE[kept], {21: K[:50]} | at(25 * kept, 0))).live).tolist() == kept.tolist()


@pytest.mark.parametrize(
    "fields",
    [
        {21: 1 + K + 10 * (K > 30)} | at(25 * K, 0),
        {21: np.where((K > 20) & (K < 30), 0, 1001 + K)},
        {21: np.where(K == 30, 77_777, 1001 + K)},
        {21: 100 + K // 2},
        {21: 100 + np.abs(K % 20 - 10)},
        {21: 1 + K} | at(25 * K + 9000 * (K == 30), 0),
        {21: 1 + K} | {byte: values * (K % 9 != 4) for byte, values in at(25 * K, 0).items()},
        at(12.5 * np.minimum(K, 30), 50 * np.maximum(K - 30, 0)),
        {21: 1 + K, 37: np.random.default_rng(0).integers(50, 900, 60)},
    ],
    ids=[
        "numbers jump",
        "blank numbers",
        "a wrong number",
        "repeats",
        "zigzag",
        "a wrong place",
        "blank places",
        "oblong bins",
        "offsets",
    ],
)
def test_an_unbroken_line_with_odd_headers_stays_as_it_is(path, fields):
    volume = read(segy(path, LINE, fields))
    np.testing.assert_array_equal(volume.data, LINE)
    assert not volume.notes
    assert 181 not in fields or 21 not in fields or volume.spacing == pytest.approx((25,))


def test_a_shuffled_line_is_sorted(path, out):
    order = np.random.default_rng(0).permutation(60)
    np.testing.assert_array_equal(read(segy(path, LINE[order], {21: 10 + order})).data, LINE)
    assert copies_exactly(path, out)


NUMBER, ALONG = np.repeat([0, 1, 2], [20, 25, 15]), np.r_[0:20, 0:25, 0:15]
APART = at(3000 * NUMBER + 25 * ALONG * (NUMBER != 1), 25 * ALONG * (NUMBER == 1))


@pytest.mark.parametrize(
    "fields",
    [
        {189: 1 + NUMBER},
        {193: 1 + ALONG},
        {189: 7, 193: 1 + K} | APART,
        at(25 * ALONG + 8 * NUMBER, 40 * NUMBER),
        {9: NUMBER, 21: ALONG} | at(25 * ALONG, 5000 * NUMBER),
        {21: 1 + ALONG},
        {21: 500 - ALONG},
        {21: 101 + K} | APART,
        APART,
        {189: 1 + NUMBER, 193: 1 + ALONG} | APART,
    ],
    ids=[
        "inlines",
        "crosslines",
        "numbered as one",
        "close",
        "parallel",
        "restarts",
        "falling",
        "running numbers",
        "coordinates",
        "numbered like a cube",
    ],
)
def test_several_lines_are_sections_of_their_own(path, out, fields):
    volume = read(segy(path, LINE, fields))
    assert volume.prestack
    assert volume.live.sum(axis=1).tolist() == [20, 25, 15]
    np.testing.assert_array_equal(volume.data[volume.live], LINE)
    first, after = map(int, re.search(r"start at \w+ \d+, (\d+), (\d+)", volume.notes[0]).groups())
    assert copies_exactly(path, out)
    np.testing.assert_array_equal(read(path, geometry="line").part(crosslines=(first, after - 1)).data, LINE[20:45])


@pytest.mark.parametrize("fields", [{}, {21: np.arange(72) + 1}, {9: np.arange(72) // 9}, {(71, 2): -1000}])
@pytest.mark.parametrize("sorting", ["lines", "back and forth", "ragged"])
def test_a_cube_is_known_by_its_coordinates(path, out, fields, sorting):
    cube, pick = noise(8, 9, 4), np.arange(72).reshape(8, 9)
    if sorting == "back and forth":
        pick[1:-1:2] = pick[1:-1:2, ::-1]
    pick = np.setdiff1d(pick, [0, 1, 30, *range(36, 45), 71]) if sorting == "ragged" else pick.ravel()
    volume = read(survey(path, cube, pick=pick, step=(0, 0), first=(0, 0), fields=fields))
    np.testing.assert_array_equal(volume.data, cube * np.isin(np.arange(72), pick).reshape(8, 9, 1))
    assert volume.azimuths == pytest.approx((30, 120), abs=0.05)
    assert copies_exactly(path, out)
    assert read(path, geometry="line").shape == (len(pick), 4)


@pytest.mark.parametrize("turn", [0, 0.3])
def test_a_large_shuffled_cube_with_coordinates_in_whole_metres(path, turn):
    i, j = np.indices((12, 400)).reshape(2, -1)[:, np.random.default_rng(0).permutation(4800)]
    place = (25j * i + 12.5 * j) * np.exp(1j * turn)
    volume = read(segy(path, np.stack([i, j], axis=1), at(place.real, place.imag, 73)))
    assert sorted(volume.shape[:2]) == [12, 400]
    assert all((np.abs(np.diff(volume.data, axis=axis)).sum(axis=-1) == 1).all() for axis in (0, 1))


@pytest.mark.parametrize("origin", [0, 500_000])
def test_a_cube_whose_coordinates_pass_for_line_numbers(path, origin):
    volume = read(segy(path, LINE, {181: origin + 25 * (K // 10), 185: origin + 25 * (K % 10)}))
    np.testing.assert_array_equal(volume.data, LINE.reshape(6, 10, 4))
    assert volume.spacing == pytest.approx((25, 25))


def test_coordinates_that_are_on_no_map(path):
    volume = read(segy(path, LINE, at(25 * K, 0) | {(71, 2): 1000}))
    assert volume.spacing is None
    assert "--xy-byte 181" in volume.notes[0]
    assert read(path, xy_byte=181).spacing == (25_000,)


def test_a_crooked_line_has_the_positions_of_its_headers(path):
    east, north = 25 * np.minimum(K, 30), 25 * np.maximum(K - 30, 0)
    volume = read(segy(path, LINE, at(east, north)))
    np.testing.assert_allclose(volume.coordinates(K), [500_000 + east, 6_000_000 + north], 0, 1e-6)
    assert volume.crop(np.s_[20:]).refined(2).coordinates(21) == pytest.approx((500_750, 6_000_012.5), abs=1e-6)


def test_midpoints_locate_a_stack_and_counters_do_not(path):
    source = np.clip(K // 10 * 10, 10, 40) * 20
    ends = at(source, 0, 73) | at(40 * K - source, 0, 81)
    volume = read(segy(path, LINE, ends | {181: (K + 1) // 2 + 1, 185: K // 2 + 1}))
    assert (volume.spacing, volume.azimuths, volume.notes) == ((20,), (90,), ())
    assert read(path, xy_byte="none").spacing is None
    assert read(segy(path, LINE, {181: K, 185: K})).spacing is None
    assert read(segy(path, LINE, at(0, 10 * K, 201)), xy_byte=201).spacing == (10,)


@pytest.mark.parametrize(("revision", "taken", "flag", "other"), [(0, 20, 181, 200), (1, 200, 73, 20)])
def test_coordinates_that_disagree(path, revision, taken, flag, other):
    volume = read(segy(path, LINE, at(20 * K, 0, 73) | at(200 * K, 0), binary={(3501, "B"): revision}))
    assert volume.spacing == (taken,)
    assert f"--xy-byte {flag}" in volume.notes[0]
    assert read(path, xy_byte=flag).spacing == (other,)


@pytest.mark.parametrize("wrong", [0, 9e6], ids=["blank", "wild"])
def test_added_traces_lie_on_the_grid_though_some_of_the_input_do_not(path, out, wrong):
    points = np.where(np.arange(72) % 23 == 0, wrong, position(*np.indices((8, 9)).reshape(2, -1)))
    fine = read(survey(path, noise(8, 9, 4), fields={181: 100 * points[0], 185: 100 * points[1]})).refined(2)
    write(out, noise(15, 17, 4), like=fine)
    headers, (i, j) = trace_headers(out, 4), np.indices((15, 17)).reshape(2, -1)
    new = (i % 2 | j % 2) > 0
    np.testing.assert_allclose(
        [column(headers, b)[new] / 100 for b in (181, 185)], position(i[new] / 2, j[new] / 2), 0, 0.05
    )


def test_added_traces_on_a_line_beside_one_without_coordinates(path, out):
    fields = {byte: values * (K % 9 != 0) for byte, values in at(20 * K, 0).items()}
    write(out, noise(119, 4), like=read(segy(path, LINE, fields)).refined(2))
    np.testing.assert_array_equal(column(trace_headers(out, 4), 181)[1::2], 500_010 + 20 * K[:-1])


def test_added_traces_that_cannot_be_placed_are_reported(path, out):
    scattered = np.random.default_rng(0).integers(1e6, 2e6, 72)
    with pytest.warns(UserWarning, match="no even grid"):
        write(out, noise(15, 17, 4), like=read(survey(path, noise(8, 9, 4), fields={181: scattered})).refined(2))
