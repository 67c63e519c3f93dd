"""Reading boxes, and the volumes derived from another: parts, filled holes and finer grids."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpufilt.io import read, write
from tests.io.builders import column, noise, position, segy, survey, trace_headers

CUBE = noise(6, 7, 20)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.sgy"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.sgy"


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".rsf", ".H", ".npy", ".zarr"])
@pytest.mark.parametrize("shape", [(6, 7, 20), (9, 3000)])
def test_any_box_from_any_thread_after_pickling(tmp_path, suffix, shape):
    if suffix == ".zarr":
        pytest.importorskip("zarr")
    data, rng = noise(*shape), np.random.default_rng(0)
    write(tmp_path / f"a{suffix}", data)
    volume = pickle.loads(pickle.dumps(read(tmp_path / f"a{suffix}")))
    keys = [tuple(slice(*sorted(rng.integers(0, n + 1, 2))) for n in shape) for _ in range(30)]
    keys += [2, -1, (..., 3), (slice(None, None, -2), 1), (1, ..., slice(2, 17, 5))]
    with ThreadPoolExecutor(3) as pool:
        for key, values in zip(keys, pool.map(volume.__getitem__, keys), strict=True):
            np.testing.assert_array_equal(values, data[key], strict=True)


def test_opening_and_streaming_take_little_memory(path):
    write(path, np.broadcast_to(np.float32(1), (100, 100, 1500)))
    tracemalloc.start()
    volume = read(path)
    opening = tracemalloc.get_traced_memory()[1]
    tracemalloc.reset_peak()
    assert volume[:, :, 700].sum() == 10_000
    slicing = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert opening < 6e6  # the file has 62 MB
    assert slicing < 2e6
    assert len(pickle.dumps(volume)) < 5000


def test_chunks_give_a_lazy_dask_array(path, out):
    pytest.importorskip("dask.array")
    volume = read(survey(path, CUBE), chunks=(4, 3, 8))
    assert volume.data.chunks == ((4, 2), (3, 3, 1), (8, 8, 4))
    assert volume.data.name != read(path, chunks=(4, 3, 8), null=1).data.name
    write(out, volume.data * 2, like=volume)
    np.testing.assert_array_equal(read(out).data, 2 * CUBE)


def test_a_file_that_changes_is_noticed(path):
    volume = read(survey(path, CUBE))
    assert read(path).fingerprint == volume.fingerprint != volume.part(inlines=(102, None)).fingerprint
    survey(path, CUBE[1:])
    assert read(path).fingerprint != volume.fingerprint
    with pytest.raises(OSError, match="has changed"):
        volume.read()


def test_a_part_keeps_its_traces_order_and_headers(path, out):
    segyio = pytest.importorskip("segyio")
    order = np.random.default_rng(0).permutation(42)
    volume = read(survey(path, CUBE, pick=order, fields={(109, 2): 100}))
    part = volume.part(inlines=(101, 106), crosslines=(None, 302), time_range=(110, 140))
    np.testing.assert_array_equal(part.data, CUBE[1:4, :3, 3:11])
    assert part.coordinates(0, 0) == pytest.approx(position(1, 0), abs=0.02)
    write(out, part.data, like=part)
    read(out).check_same_geometry(part)
    kept = np.isin(order // 7, [1, 2, 3]) & (order % 7 < 3)
    changed = (trace_headers(out, 8) != trace_headers(path, 20)[kept]).any(axis=0)
    assert set(np.flatnonzero(changed) + 1) == {110, 116}
    with segyio.open(out, ignore_geometry=True) as file:
        assert list(file.samples) == list(range(112, 141, 4))
        np.testing.assert_array_equal(file.trace.raw[:], CUBE.reshape(42, 20)[order[kept], 3:11])


def test_a_part_may_start_between_milliseconds(path, out):
    volume = read(survey(path, CUBE, binary={(3217, "h"): 250}, fields={(111, 2): 3}))
    write(out, volume.part(time_range=(0.75, None)))
    assert read(out).samples[:2].tolist() == [0.75, 1]
    headers = trace_headers(out, 17)
    assert (column(headers, 215, 2)[0], column(headers, 111, 2)[0]) == (-100, 300)  # the mute time is still 3 ms


@pytest.mark.parametrize(
    ("ranges", "reason"),
    [({"inlines": (1, 5)}, "selects nothing; the file has 100 to 110"), ({"time_range": 5}, "first, last")],
)
def test_a_bad_range_says_what_the_file_has(path, ranges, reason):
    with pytest.raises(ValueError, match=reason):
        read(survey(path, CUBE)).part(**ranges)


@pytest.mark.parametrize("by_crossline", [False, True])
def test_a_finer_grid_gets_numbers_coordinates_and_marks(path, out, by_crossline):
    segyio = pytest.importorskip("segyio")
    order = np.arange(42).reshape(6, 7).T.ravel() if by_crossline else np.arange(42)
    fields = {1: np.argsort(order) + 1, 21: 300 + np.arange(42) % 7}
    fine = read(survey(path, CUBE, pick=order, fields=fields)).refined(2)
    np.testing.assert_array_equal(fine.data[::2, ::2], CUBE)
    np.testing.assert_array_equal(fine[1:6, 3:8], fine.data[1:6, 3:8])
    assert (fine.live.sum(), fine.present.sum()) == (42, 11 * 13)
    data = noise(11, 13, 20)
    write(out, data, like=fine)
    with segyio.open(out) as file:
        assert (list(file.ilines), list(file.xlines)) == (list(range(100, 111)), list(range(600, 613)))
        assert file.sorting == (1 if by_crossline else 2)
        np.testing.assert_array_equal(file.iline[103], data[3])
    headers = trace_headers(out, 20)
    i, j = column(headers, 189) - 100, column(headers, 193) - 600
    np.testing.assert_allclose(
        [column(headers, 181) / 100, column(headers, 185) / 100], position(i / 2, j / 2), 0, 0.02
    )
    np.testing.assert_array_equal(column(headers, 239, 2), (i % 2) | (j % 2))
    np.testing.assert_array_equal(column(headers, 21), j + 600)
    np.testing.assert_array_equal(column(headers, 1), np.arange(143) + 1)
    assert read(out).spacing == pytest.approx(fine.spacing, abs=0.01)
    assert fine.spacing == pytest.approx((12.5, 6.25), abs=0.01)


def test_holes_are_filled_inside_the_outline_only(path, out):
    corner, hole, dead = 0, 17, 24
    kinds = np.where(np.isin(np.arange(42), [dead, 41]), 2, 1)
    volume = read(survey(path, CUBE, pick=np.delete(np.arange(42), [corner, hole]), fields={(29, 2): kinds}))
    with pytest.warns(UserWarning, match="4 traces hold data where"):
        write(out, CUBE, like=volume)
    write(out, CUBE * volume.refined().present[..., None], like=volume.refined(), overwrite=True)
    assert np.flatnonzero(~read(out).live).tolist() == [corner, 41]
    headers = trace_headers(out, 20)
    assert (np.flatnonzero(column(headers, 239, 2)) + 1).tolist() == [hole, dead]
    np.testing.assert_array_equal(headers[: hole - 1], trace_headers(path, 20)[: hole - 1])

    only = volume.filled(np.arange(42).reshape(6, 7) == corner)
    write(out, CUBE * only.present[..., None], like=only, overwrite=True)
    assert np.flatnonzero(~read(out).live).tolist() == [hole, dead, 41]


def test_a_crooked_line_is_refined_along_its_bends(path, out):
    east, north = [1000, 1100, 1200, 1200], [5000, 5000, 5000, 5100]
    fine = read(segy(path, noise(4, 5), {21: [10, 12, 14, 16], 73: east, 77: north})).refined(2)
    write(out, noise(7, 5), like=fine)
    headers = trace_headers(out, 5)
    assert column(headers, 21).tolist() == list(range(10, 17))
    assert column(headers, 73).tolist() == [1000, 1050, 1100, 1150, 1200, 1200, 1200]
    assert column(headers, 77).tolist() == [5000] * 5 + [5050, 5100]


def test_gathers_are_refined_along_their_traces(path, out):
    fine = read(segy(path, noise(6, 5), {9: [1, 1, 1, 2, 2, 2], 37: [0, 50, 100] * 2})).refined(2)
    write(out, noise(2, 5, 5), like=fine)
    assert column(trace_headers(out, 5), 37).tolist() == [0, 25, 50, 75, 100] * 2
    np.testing.assert_array_equal(read(out).data, noise(2, 5, 5))


def test_parts_and_refinements_compose(path, out):
    volume = read(survey(path, CUBE))
    one, other = volume.refined(3).crop(np.s_[3:10, 6:13]), volume.crop(np.s_[1:4, 2:5]).refined(3)
    write(out, noise(7, 7, 20), like=one)
    write(path.with_name("other.sgy"), noise(7, 7, 20), like=other)
    np.testing.assert_array_equal(one.data, other.data)
    assert out.read_bytes() == path.with_name("other.sgy").read_bytes()


@pytest.mark.parametrize("factor", [0, 1.5, (2, 2, 2), "2", 10**6])
def test_a_bad_factor_is_refused(path, factor):
    with pytest.raises(ValueError, match="factor"):
        read(survey(path, CUBE)).refined(factor)


def test_different_geometries_are_named(path, out):
    volume = read(survey(path, CUBE))
    with pytest.raises(ValueError, match=r"inline axis: 100 to 110.* and 102 to 112"):
        volume.check_same_geometry(read(survey(out, CUBE, first=(102, 300))))
    with pytest.raises(ValueError, match=r"shape: \(6, 7, 20\) and \(5, 7, 20\)"):
        volume.check_same_geometry(read(survey(out, CUBE[1:])))
