"""Finding cubes, lines and gathers from trace headers."""

import numpy as np
import pytest

from gpufilt.io import read, write
from tests.io.builders import noise, position, segy, survey, trace_headers

CUBE = noise(6, 7, 5)
TRACES = CUBE.reshape(42, 5)
ROW, COLUMN = np.indices((6, 7)).reshape(2, -1)
ORDERS = {
    "inline": np.arange(42),
    "crossline": np.arange(42).reshape(6, 7).T.ravel(),
    "falling": np.arange(42)[::-1],
    "shuffled": np.random.default_rng(0).permutation(42),
    "ragged": np.random.default_rng(1).permutation(42)[:30],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.sgy"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("sorting", ORDERS)
@pytest.mark.parametrize("at", [(189, 193), (9, 21), (5, 21), (221, 21)])
def test_cubes_are_found_and_written_back_byte_for_byte(path, at, sorting, order):
    volume = read(survey(path, CUBE, pick=ORDERS[sorting], at=at, first=(-4, 300), step=(2, 5), order=order))
    live = np.isin(np.arange(42), ORDERS[sorting]).reshape(6, 7)
    np.testing.assert_array_equal(volume.data, CUBE * live[..., None])
    np.testing.assert_array_equal(volume.live, live)
    assert list(volume.inlines) == [-4, -2, 0, 2, 4, 6]
    assert list(volume.crosslines) == list(range(300, 335, 5))
    assert volume.spacing == pytest.approx((25, 12.5), abs=0.01)
    assert volume.azimuths == pytest.approx((30, 120), abs=0.05)
    assert volume.coordinates(1.5, 2) == pytest.approx(position(1.5, 2), abs=0.02)
    write(path.with_name("out.sgy"), volume.data, like=volume)
    assert path.with_name("out.sgy").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("at", "named"), [((17, 25), (17, 25)), (((201, 2), (203, 2)), ("201:2", "203:2"))])
def test_unusual_bytes_are_offered_and_can_be_named(path, at, named):
    survey(path, CUBE, at=at, fields={21: np.arange(42)})
    with pytest.raises(ValueError, match=f"--inline-byte {named[0]} --crossline-byte {named[1]} .inlines 100 to 110"):
        read(path)
    np.testing.assert_array_equal(read(path, inline_byte=named[0], crossline_byte=named[1]).data, CUBE)
    assert read(path, geometry="line").shape == (42, 5)


def test_pairs_that_disagree_are_listed(path):
    survey(path, CUBE, at=(9, 21), fields={221: 50 - ROW})
    with pytest.raises(ValueError, match=r"(?s)disagree.*--inline-byte 9 .*--inline-byte 221 "):
        read(path)


@pytest.mark.parametrize("seed", range(12))
def test_a_line_with_junk_for_line_numbers_stays_a_line(path, seed):
    rng = np.random.default_rng(seed)
    limit = [2**31, 100_000, 50, 3][seed % 4]
    junk = {byte: rng.integers(-limit, limit, 300) for byte in (189, 193, 221)}
    cdp = {21: np.arange(300) + 7} if seed % 2 else {}
    volume = read(segy(path, noise(300, 4), junk | cdp))
    np.testing.assert_array_equal(volume.data, noise(300, 4))


def test_an_arbitrary_line_through_a_cube_stays_a_line(path):
    k = np.arange(200)
    zigzag = {189: 100 + np.abs(k % 40 - 20), 193: 300 + k // 2}
    np.testing.assert_array_equal(read(segy(path, noise(200, 4), zigzag)).data, noise(200, 4))


def test_one_inline_is_sorted_and_keeps_its_gaps(path):
    volume = read(segy(path, TRACES[:4], {189: 7, 193: [16, 14, 12, 8]}))
    assert list(volume.crosslines) == [8, 10, 12, 14, 16]
    assert volume.inlines is None
    np.testing.assert_array_equal(volume.data[volume.live], TRACES[3::-1])


@pytest.mark.parametrize(
    "fields",
    [
        {9: ROW + 1, 13: COLUMN + 1, 21: 2 * ROW + COLUMN, 37: 50 * COLUMN},
        {9: ROW + 1, 13: COLUMN + 1},
        {9: ROW + 1, 21: 2 * ROW + COLUMN, 73: 1000 + 50 * ROW, 81: 1000 + 50 * (ROW + COLUMN)},
        {21: ROW + 1, 9: ROW + COLUMN, 37: 50 * COLUMN},
        {189: ROW // 3, 193: ROW % 3, 37: 50 * COLUMN},
        {9: ROW // 3, 21: ROW % 3, 37: 50 * COLUMN},
    ],
    ids=["shots", "bare shots", "shots without offsets", "cdp", "3-D bins", "3-D bins at 9 and 21"],
)
def test_gathers_are_never_a_cube(path, fields):
    volume = read(segy(path, TRACES, fields))
    assert volume.prestack
    assert volume.inlines is None
    np.testing.assert_array_equal(volume.data, CUBE)


def test_gathers_of_unequal_fold_are_padded(path):
    volume = read(segy(path, TRACES[:9], {21: [5, 5, 5, 5, 6, 6, 7, 7, 7], 37: [4, 3, 2, 1, 1, 2, 1, 2, 3]}))
    assert volume.live.sum(axis=1).tolist() == [4, 2, 3]
    np.testing.assert_array_equal(volume.data[0], TRACES[3::-1])


def test_a_gather_byte_can_be_named(path):
    np.testing.assert_array_equal(read(segy(path, TRACES, {233: ROW}), gather_byte=233).data, CUBE)


def test_a_stack_with_leftover_offsets_is_a_cube(path):
    np.testing.assert_array_equal(read(survey(path, CUBE, fields={37: np.arange(42) % 5})).data, CUBE)


def test_dead_traces_are_zero_and_not_live(path):
    data = CUBE.copy()
    data[0, 1] = 0
    volume = read(survey(path, data, fields={(29, 2): np.where(np.arange(42) == 9, 2, 1)}))
    assert np.flatnonzero(~volume.present).tolist() == [9]
    assert np.flatnonzero(~volume.live).tolist() == [1, 9]
    assert not volume.data[1, 2].any()


def test_padding_traces_without_line_numbers_keep_their_place_in_the_file(path):
    blank = np.isin(np.arange(42), [0, 1, 41])
    survey(path, CUBE, fields={189: np.where(blank, 0, 100 + ROW), 193: np.where(blank, 0, 300 + COLUMN)})
    volume = read(path)
    np.testing.assert_array_equal(volume.live.ravel(), ~blank)
    write(path.with_name("out.sgy"), volume)
    assert path.with_name("out.sgy").read_bytes() == path.read_bytes()


def test_repeated_traces_are_reported(path):
    survey(path, CUBE, pick=[*range(42), 3])
    with pytest.raises(ValueError, match=r"(?s)1 of 43 traces repeat.*--geometry cube"):
        read(path)
    volume = read(path, geometry="cube")
    np.testing.assert_array_equal(volume.data, CUBE)
    write(path.with_name("out.sgy"), 2 * volume.data, like=volume)
    np.testing.assert_array_equal(trace_headers(path.with_name("out.sgy"), 5), trace_headers(path, 5))


@pytest.mark.parametrize("named", [{}, {"inline_byte": 189, "crossline_byte": 193}])
def test_one_wild_line_number_allocates_no_huge_grid(path, named):
    inlines = np.arange(400) // 20 + 100
    inlines[17] = 2_000_000_000
    with pytest.raises(ValueError, match="2000000000"):
        read(survey(path, noise(20, 20, 2), fields={189: inlines}), **named)


def test_junk_coordinates_give_no_spacing(path):
    assert read(survey(path, CUBE, fields={(71, 2): 30_000})).spacing is None


def test_degrees_give_no_spacing(path):
    fields = {(89, 2): 3, (71, 2): -10000, 181: 50_000 + ROW, 185: 600_000 + COLUMN}
    assert read(survey(path, CUBE, fields=fields)).spacing is None


@pytest.mark.parametrize("byte", [0, 238, -1, "x", 1.5, "9:3"])
def test_a_byte_outside_the_header_is_refused(path, byte):
    with pytest.raises(ValueError, match="no place in a trace header"):
        read(survey(path, CUBE), inline_byte=byte, crossline_byte=193)


@pytest.fixture
def large(monkeypatch):
    """Files of a few thousand traces count as large, and have only some of their headers probed."""
    monkeypatch.setattr("gpufilt.io.segy.sorted_cube.SMALLEST", 0)
    monkeypatch.setattr("gpufilt.io.segy.sorted_cube._PROBES", 5)
    return noise(70, 60, 3)


@pytest.mark.parametrize("arrange", [lambda k: k, lambda k: k.T, lambda k: k[::-1], lambda k: k.T[::-1, ::-1]])
def test_a_large_sorted_cube_opens_from_a_few_headers(path, large, arrange):
    kinds = np.where(np.arange(4200) == 3333, 2, 1)
    survey(path, large, pick=arrange(np.arange(4200).reshape(70, 60)).ravel(), at=(9, 21), fields={(29, 2): kinds})
    volume, scanned = read(path), read(path, geometry="cube")
    assert (volume.details["all_headers_read"], scanned.details["all_headers_read"]) == (False, True)
    assert volume.axes == scanned.axes
    np.testing.assert_array_equal(volume.present.ravel(), kinds == 1)
    np.testing.assert_array_equal(volume.data, large * volume.present[..., None])
    np.testing.assert_array_equal(volume[50:, 30:40, 1:], scanned[50:, 30:40, 1:])
    write(path.with_name("out.sgy"), np.ones((139, 119, 3)), like=volume.refined(2))
    assert read(path.with_name("out.sgy")).live.all()


def test_a_large_cube_with_a_gap_is_scanned(path, large):
    volume = read(survey(path, large, pick=np.delete(np.arange(4200), np.s_[3000:3060])))
    assert np.flatnonzero(~volume.live.any(axis=1)).tolist() == [50]


def test_a_trace_out_of_place_in_a_large_cube_is_never_misread(path, large):
    pick = np.arange(4200)
    pick[[3001, 3002]] = 3002, 3001
    volume = read(survey(path, large, pick=pick))
    with pytest.raises(ValueError, match=r"trace 3002 .* out of place.*--geometry cube"):
        volume.read()
    np.testing.assert_array_equal(read(path, geometry="cube").data, large)
