"""Headers of key=value words as people type them, and what an output keeps of them."""

import numpy as np
import pytest

from gpufilt.io import read, write
from tests.io.builders import noise, position, survey

LINE = noise(6, 8)
END = b"\x0c\x0c\x04"


def rsf(folder, keys, samples=LINE, name="a.bin"):
    samples.tofile(folder / "a.bin")
    (folder / "a.rsf").write_text(f'{keys}\ndata_format="native_float" in="{name}"\n', "utf-8")
    return folder / "a.rsf"


def header(path):
    return path.read_bytes().partition(END)[0].decode()


def test_comments_are_not_obeyed(tmp_path):
    volume = read(rsf(tmp_path, 'title="line #3" n1=8 d1=0.004 # d1=0.002\n#n1=4 \n  # n2=1\rn2=6 label2=shot#'))
    assert (volume.shape, volume.interval, volume.notes) == ((6, 8), 0.004, ())
    assert volume.details["keys"]["title"] == "line #3"


@pytest.mark.parametrize(
    ("start", "doubted"), [("n2 = 6", True), ("n2= 6", True), ("N2=6", True), ("\ufeffn2=6", False)]
)
def test_slips_of_the_keyboard(tmp_path, start, doubted):
    volume = read(rsf(tmp_path, f"{start}\nn1=8\nresampled from n1 = 16"))
    assert (volume.shape, bool(volume.notes)) == ((6, 8), doubted)


def test_samples_that_the_header_does_not_account_for(tmp_path):
    assert "only 8 of the 48 samples" in read(rsf(tmp_path, "n1=8")).notes[0]


@pytest.mark.parametrize("name", ["/gone/a.bin", "gone/a.bin", "C:\\data\\a.bin", "/gone/other.rsf@", "stdin"])
def test_samples_are_found_beside_a_header_with_a_stale_path(tmp_path, name):
    path = rsf(tmp_path, "n1=8 n2=6", name=name)
    if not name.endswith("a.bin"):
        (tmp_path / "a.bin").rename(tmp_path / "a.rsf@")
    np.testing.assert_array_equal(read(path).data, LINE)
    assert bool(read(path).notes) != name.endswith("a.bin")


def test_the_wrong_byte_order(tmp_path):
    path = rsf(tmp_path, "n1=8 n2=6", LINE.astype(">f4"))
    for volume in read(path), read(tmp_path / "a.bin", shape=(6, 8)):
        np.testing.assert_array_equal(volume.data, LINE)
        assert "--dtype '<f4'" in volume.notes[0]
    assert read(path, dtype="<f4").data.tobytes() == LINE.astype(">f4").tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("axis", "step", "unit"),
    [
        ('d1=10 label1="Depth" unit1="Meters"', 10, "m"),
        ('d1=10 label1="Depth (m)"', 10, "m"),
        ('d1=10 label1="Z, feet"', 10, "ft"),
        ("d1=0.01 unit1=kilometres", 10, "m"),
        ('d1=0.004 label1="Time [s]"', 4, "ms"),
        ('d1=4 label1="Two-way time in msec"', 4, "ms"),
        ("d1=0.004 label1=TWT", 4, "ms"),
    ],
)
def test_units_however_they_are_spelt(tmp_path, axis, step, unit):
    write(tmp_path / "b.sgy", read(rsf(tmp_path, f"n1=8 n2=6 {axis}")))
    assert (read(tmp_path / "b.sgy").interval, read(tmp_path / "b.sgy").unit) == (step, unit)


@pytest.mark.parametrize("axis", ["d1=10 label1=Depth", "d1=0.5 unit1=Hz", "d1=.004 d2=0.0125 unit2=km"])
def test_what_segy_cannot_hold_is_reported(tmp_path, axis):
    with pytest.warns(UserWarning, match="does not keep the .* axis"):
        write(tmp_path / "b.sgy", read(rsf(tmp_path, f"n1=8 n2=6 {axis}")))


def test_time_slices_are_turned_into_traces(tmp_path):
    cube = noise(5, 4, 3)
    volume = read(rsf(tmp_path, "n1=3 o1=7 d1=1 label1=Xline n2=4 n3=5 d3=.004 label3=Time", cube))
    np.testing.assert_array_equal(volume.data, cube.T)
    assert (list(volume.crosslines), volume.interval) == ([7, 8, 9], 0.004)
    write(tmp_path / "b.rsf", volume)
    assert read(tmp_path / "b.rsf").axes == volume.axes
    with pytest.raises(ValueError, match="axis 2 is time"):
        read(rsf(tmp_path, "n1=3 label1=Xline n2=4 n3=5 label2=Time", cube))


@pytest.mark.parametrize(("keys", "kept"), [("n2=6 n3=1 o3=417", "n3=1 o3=417"), ("o2=35 n3=6", "n2=1 o2=35")])
def test_a_slice_keeps_its_place(tmp_path, keys, kept):
    write(tmp_path / "b.rsf", read(rsf(tmp_path, f"n1=8 {keys}")).crop(np.s_[1:, 2:]))
    assert kept in header(tmp_path / "b.rsf")
    np.testing.assert_array_equal(read(tmp_path / "b.rsf").data, LINE[1:, 2:])


def test_the_place_on_the_map_follows_a_cut_by_another_program(tmp_path):
    write(tmp_path / "a.H", read(survey(tmp_path / "a.sgy", noise(4, 6, 8))))
    with open(tmp_path / "a.H", "a") as file:
        file.write("Window3d: n3=2 o3=102 d3=4 n2=4 o2=302\n")
    assert read(tmp_path / "a.H").coordinates(1, 0) == pytest.approx(position(3, 2), abs=0.02)
    with open(tmp_path / "a.H", "a") as file:
        file.write("Transp: label2=inline label3=crossline\n")
    assert read(tmp_path / "a.H").spacing is None
    assert "do not fit its axes" in read(tmp_path / "a.H").notes[-1]
