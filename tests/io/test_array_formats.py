"""RSF, SEPlib, .npy, raw samples and Zarr."""

import numpy as np
import pytest

from gpufilt import read_horizon, write_sticks
from gpufilt.io import read, write
from tests.io.builders import column, noise, survey, trace_headers

CUBE = noise(3, 4, 5)
WHOLE = np.arange(60).reshape(3, 4, 5)
END = b"\x0c\x0c\x04"


@pytest.mark.parametrize(
    ("keys", "body"),
    [
        ('data_format="native_float" esize=4', WHOLE.astype("<f4").tobytes()),
        ("esize=4", WHOLE.astype(">f4").tobytes()),
        ("data_format=xdr_short", WHOLE.astype(">i2").tobytes()),
        ("data_format=native_double esize=8", WHOLE.astype("<f8").tobytes()),
        ("data_format=native_uchar", WHOLE.astype("u1").tobytes()),
        ("data_format=ascii_float esize=0", " \n".join(map(str, range(60))).encode()),
    ],
    ids=range(6),
)
def test_headers_of_words(tmp_path, keys, body):
    header = f'sfspike: n1=99 in="/gone/a.H@"\n\tn1=5 n2=4 n3=3 d1=0.002 o1=1 title="n1=7 x" {keys}\n'
    (tmp_path / "a.H").write_text(header)
    (tmp_path / "a.H@").write_bytes(body)
    (tmp_path / "attached").write_bytes(header.encode() + b'in="stdin"\n' + END + body)
    for name in ("a.H", "attached"):
        volume = read(tmp_path / name)
        np.testing.assert_array_equal(volume.data, WHOLE)
        assert (volume.samples[0], volume.interval, volume.unit) == (1, 0.002, "s")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("n1=5 n2=13", "cut off.* 12 of 13 traces are whole"),
        ("n1=2000000000 n2=2000000000 n3=2000000000", "cut off"),
        ("n1=-5", "n1=-5"),
        ("n1=five", "n1='five'"),
        ("n1=5 esize=8", "complex"),
        ("n1=5 data_format=native_complex", "complex"),
        ("n1=5 in=gone.H@", "samples are missing"),
        ("n1=5 in=.", "samples are missing"),
        ("n2=5", "no n1"),
        ("n1=5 data_format=ascii_float", "not all numbers"),
    ],
)
def test_bad_headers_of_words(tmp_path, keys, reason):
    (tmp_path / "a.rsf").write_bytes(f"in=stdin {keys}\n".encode() + END + CUBE.tobytes())
    with pytest.raises(ValueError, match=reason):
        read(tmp_path / "a.rsf")


def test_aaspi_keys_pass_through(tmp_path):
    (tmp_path / "a.H").write_text('n1=5 n2=4 n3=3 o2=20 o3=7 d3=2 d2=1 label2="CDP no." hff="a.H@@" in="./a.H@"')
    CUBE.astype(">f4").tofile(tmp_path / "a.H@")
    volume = read(tmp_path / "a.H")
    assert list(volume.inlines) == [7, 9, 11]
    write(tmp_path / "b.H", volume)
    assert 'hff="a.H@@"' in (tmp_path / "b.H").read_text()
    assert (tmp_path / "b.H@").read_bytes() == (tmp_path / "a.H@").read_bytes()
    write(tmp_path / "c.H", volume.part(inlines=(9, 11)))
    assert "hff" not in (tmp_path / "c.H").read_text()


def test_further_axes_count_gathers_and_are_written_back(tmp_path):
    (tmp_path / "a.rsf").write_bytes(b"n1=5 n2=2 n3=2 n4=3 o4=9 esize=4 in=stdin" + END + CUBE.astype(">f4").tobytes())
    volume = read(tmp_path / "a.rsf")
    assert (volume.shape, volume.prestack) == ((6, 2, 5), True)
    write(tmp_path / "b.rsf", volume)
    assert b"n4=3 o4=9" in (tmp_path / "b.rsf").read_bytes()


def test_milliseconds_become_seconds_and_back(tmp_path):
    volume = read(survey(tmp_path / "a.sgy", CUBE, fields={(109, 2): 100}))
    write(tmp_path / "b.rsf", volume)
    assert b"n1=5 o1=0.1 d1=0.004" in (tmp_path / "b.rsf").read_bytes()
    write(tmp_path / "c.sgy", read(tmp_path / "b.rsf"))
    assert read(tmp_path / "c.sgy").axes == volume.axes


@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f8", "i1", ">u2", "<i8", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_real_type_and_order(tmp_path, dtype, order):
    array = WHOLE.astype(dtype, order=order)
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_array_equal(read(tmp_path / "a.npy")[1:, :3, 2:], array[1:, :3, 2:])
    write(tmp_path / "b.npy", array[::-1])
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), array[::-1].astype(np.float32), strict=True)


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (np.zeros(5), "1 dimensions"),
        (np.zeros((2, 2, 2, 2)), "4 dimensions"),
        (np.zeros((2, 0)), "no samples"),
        (np.zeros((2, 2), complex), "complex"),
        (np.zeros((2, 2), object), "not real numbers"),
    ],
)
def test_arrays_that_are_no_seismic_data(tmp_path, array, reason):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=reason):
        read(tmp_path / "a.npy")
    with pytest.raises(ValueError, match=reason):
        write(tmp_path / "b.sgy", array)


def test_a_cut_off_array_is_salvaged_by_whole_lines(tmp_path):
    np.save(tmp_path / "a.npy", CUBE)
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-30])
    with pytest.raises(ValueError, match="10 of 12 traces are whole"):
        read(tmp_path / "a.npy")
    np.testing.assert_array_equal(read(tmp_path / "a.npy", salvage=True).data, CUBE[:2])


def test_raw_samples_need_the_right_shape(tmp_path):
    CUBE.astype(">f4").tofile(tmp_path / "a.dat")
    np.testing.assert_array_equal(read(tmp_path / "a.dat", shape=(3, 4, 5), dtype=">f4").data, CUBE)
    for shape, reason in (None, "--shape"), ((3, 4, 4), "takes 192 bytes"), ((3, 4, 6), "cut off"):
        with pytest.raises(ValueError, match=reason):
            read(tmp_path / "a.dat", shape=shape)


@pytest.mark.parametrize("order", "<>")
def test_su_byte_order_where_the_sample_count_reads_the_same_both_ways(tmp_path, order):
    data = noise(2, 3, 0x0404)
    (tmp_path / "a.su").write_bytes(survey(tmp_path / "a.sgy", data, order=order).read_bytes()[3600:])
    np.testing.assert_array_equal(read(tmp_path / "a.su").data, data)


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".rsf", ".npy"])
def test_content_gives_the_format_where_the_name_does_not(tmp_path, suffix):
    write(tmp_path / "a.unknown", noise(9, 200), format={".sgy": "segy"}.get(suffix, suffix[1:]))
    np.testing.assert_array_equal(read(tmp_path / "a.unknown").data, noise(9, 200))


def test_missing_empty_and_foreign_files(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"a\.sgy"):
        read(tmp_path / "a.sgy")
    for name, content, reason in ("a.sgy", b"", "empty"), ("a.sgy", b"C 1", "cut off"), ("a.txt", b"x" * 9000, "not a"):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ValueError, match=reason):
            read(tmp_path / name)
    with pytest.raises(ValueError, match="folder"):
        read(tmp_path)


def test_xarray_opens_our_zarr(tmp_path, monkeypatch):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("zarr")
    monkeypatch.setattr("gpufilt.io.grids.zarr_store._CHUNK", 20)
    volume = read(survey(tmp_path / "a.sgy", CUBE, pick=slice(1, None)))
    write(tmp_path / "a.zarr", volume)
    array = xarray.open_zarr(tmp_path / "a.zarr", chunks=None)["data"]
    assert array.dims == ("inline", "crossline", "time")
    assert array.time.units == "ms"
    np.testing.assert_array_equal(array.sel(inline=102), CUBE[1])
    np.testing.assert_array_equal(array, volume.data)
    write(tmp_path / "b.sgy", read(tmp_path / "a.zarr"))
    assert read(tmp_path / "b.sgy").azimuths == pytest.approx((30, 120), abs=0.05)
    write(tmp_path / "c.sgy", array)
    assert read(tmp_path / "c.sgy").axes == volume.axes


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_we_open_xarrays_zarr(tmp_path):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("zarr")
    dims, data = ("iline", "xline", "twt"), np.where(WHOLE == 7, np.nan, WHOLE / 2)
    dataset = xarray.Dataset({"a": (dims, CUBE), "b": (dims, data)}, {"iline": [14, 12, 10], "twt": np.arange(5) * 4.0})
    dataset.to_zarr(tmp_path / "a.zarr", encoding={"b": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}})
    with pytest.raises(ValueError, match=r"--variable .*: a, b"):
        read(tmp_path / "a.zarr")
    volume = read(tmp_path / "a.zarr", variable="b")
    assert (list(volume.inlines), volume.interval) == ([10, 12, 14], 4)
    np.testing.assert_array_equal(volume[1:], data[::-1][1:])


def test_segyio_opens_our_su(tmp_path):
    segyio = pytest.importorskip("segyio")
    write(tmp_path / "b.su", read(survey(tmp_path / "a.sgy", CUBE, order="<", fields={(115, 2): 0})))
    with segyio.su.open(str(tmp_path / "b.su"), endian="big", iline=9, xline=21) as file:
        assert list(file.ilines) == [100, 102, 104]
        np.testing.assert_array_equal(file.trace.raw[:], CUBE.reshape(12, 5))


def test_labelled_axes_keep_their_meaning(tmp_path):
    keys = b"n1=5 n2=4 o2=10 d2=25 label2=Inline n3=3 o3=7 d3=1 label3=Crossline data_format=native_float in=stdin"
    (tmp_path / "a.rsf").write_bytes(keys + END + CUBE.tobytes())
    volume = read(tmp_path / "a.rsf")
    assert list(volume.inlines) == [10, 35, 60, 85]
    np.testing.assert_array_equal(volume.part(inlines=(35, 60)).data, CUBE[:, 1:3])
    assert list(volume.refined(2).inlines[:3]) == [10, 22.5, 35]


def test_a_cube_stored_by_crossline_keeps_its_line_numbers(tmp_path):
    keys = b"n1=5 d1=.004 n2=4 o2=10 d2=2 label2=Inline n3=3 o3=9 d3=-1 label3=Crossline data_format=native_float"
    (tmp_path / "a.rsf").write_bytes(keys + END + CUBE.tobytes())
    volume = read(tmp_path / "a.rsf")
    write(tmp_path / "b.sgy", volume)
    headers = trace_headers(tmp_path / "b.sgy", 5)
    assert column(headers, 189).tolist() == [10, 12, 14, 16] * 3
    assert column(headers, 193).tolist() == [9] * 4 + [8] * 4 + [7] * 4
    (tmp_path / "top.txt").write_text("Inline Crossline Time (ms)\n12 7 8\n")
    assert np.argwhere(read_horizon(tmp_path / "top.txt", like=volume) == 2).tolist() == [[2, 1]]
    write_sticks(tmp_path / "sticks.txt", {1: [np.array([[2, 1, 2.0]])]}, like=volume)
    assert (tmp_path / "sticks.txt").read_text().split()[1:3] == ["12", "7"]
