"""The fields in which Seismic Unix differs from SEG-Y, by the layout of its segy.h."""

import numpy as np
import pytest

from gpufilt.io import read, write
from tests.io.builders import column, noise, position, segy, su, survey, trace_headers

LINE = noise(6, 20)
pytestmark = pytest.mark.filterwarnings("error")


def floats(path, samples=20):
    """d1, f1, d2 and f2 of the last trace."""
    return trace_headers(path, samples, 0)[-1, 180:196].view(">f4").tolist()


@pytest.mark.parametrize("order", "<>")
def test_depth_is_read_from_d1_and_f1_and_kept(tmp_path, order):
    volume = read(
        su(tmp_path / "a.su", LINE, {(29, 2): 130, 181: 12.5, 185: 500.0, 189: 25.0, 193: 100.0}, order=order)
    )
    assert (volume.axes[-1].name, volume.samples[0], volume.interval, volume.notes) == ("depth", 500, 12.5, ())
    part = volume.part(crosslines=(150, None), time_range=(525, None))
    write(tmp_path / "b.su", part)
    assert [(axis.start, axis.step) for axis in read(tmp_path / "b.su").axes] == [(150, 25), (525, 12.5)]
    with pytest.warns(UserWarning, match="does not keep the distance axis"):
        write(tmp_path / "c.sgy", part)
    assert read(tmp_path / "c.sgy").axes[-1] == part.axes[-1]
    assert not trace_headers(tmp_path / "c.sgy", 18)[:, 180:196].any()


def test_depth_is_written_with_its_trace_code(tmp_path):
    write(tmp_path / "a.su", LINE, interval=100, start=40_000, unit="m")
    assert floats(tmp_path / "a.su") == [100, 40_000, 0, 0]
    assert set(column(trace_headers(tmp_path / "a.su", 20, 0), 29, 2)) == {130}
    with pytest.warns(UserWarning, match="step 10 .* ft.* reads as .* m|ft, step 10.* reads as .* m"):
        write(tmp_path / "b.su", LINE, interval=10, unit="ft")


def test_a_part_of_what_the_caller_says_is_depth(tmp_path):
    write(tmp_path / "b.su", read(su(tmp_path / "a.su", LINE), unit="m").part(time_range=(8, None)))
    assert str(read(tmp_path / "b.su").axes[-1]) == "8 to 76 m, step 4 (18)"


def test_a_start_between_milliseconds_needs_no_scalar(tmp_path):
    fields = {(109, 2): 10_025, (111, 2): 11_000, (215, 2): -10}
    write(tmp_path / "a.su", read(segy(tmp_path / "a.sgy", LINE, fields, binary={(3501, "B"): 1})))
    headers = trace_headers(tmp_path / "a.su", 20, 0)
    assert [column(headers, byte, 2)[0] for byte in (109, 111, 215)] == [1002, 1100, 0]
    assert floats(tmp_path / "a.su") == pytest.approx([0.004, 1.0025, 0, 0])
    assert read(tmp_path / "a.su").samples[0] == 1002.5


def test_stale_floats_yield_to_the_fields_that_su_computes_with(tmp_path):
    volume = read(su(tmp_path / "a.su", LINE, {181: 0.002, 185: 0.5, (109, 2): 100}))
    assert (volume.interval, volume.samples[0], len(volume.notes)) == (4, 100, 2)
    assert read(su(tmp_path / "a.su", LINE, {181: 0.002, (117, 2): 0})).interval == 2


def test_a_cube_keeps_its_numbers_and_its_place_on_the_way_through_su(tmp_path):
    write(tmp_path / "a.su", read(survey(tmp_path / "a.sgy", noise(3, 4, 20))))
    assert floats(tmp_path / "a.su") == [0, 0, 0, 0]
    last = trace_headers(tmp_path / "a.su", 20, 0)[-1:]
    assert [column(last, byte)[0] for byte in (9, 21)] == [104, 303]
    assert [column(last, byte)[0] / 100 for byte in (73, 77)] == pytest.approx(position(2, 3), abs=0.01)
    write(tmp_path / "b.sgy", read(tmp_path / "a.su"))
    before, after = (trace_headers(tmp_path / name, 20)[:, 180:196] for name in ("a.sgy", "b.sgy"))
    np.testing.assert_array_equal(before, after)


def test_segy_headers_in_an_su_file_stay_as_they_are(tmp_path):
    i, j = np.divmod(np.arange(6), 3)
    fields = {9: i + 1, 21: j + 1, 73: 500_000 + 25 * i, 77: 6_000_000 + 25 * j, 181: 7, 189: 8}
    write(tmp_path / "b.sgy", read(su(tmp_path / "a.su", LINE, fields)))
    assert (tmp_path / "b.sgy").read_bytes()[3600:] == (tmp_path / "a.su").read_bytes()


def test_numbers_that_make_way_are_reported(tmp_path):
    volume = read(survey(tmp_path / "a.sgy", noise(3, 4, 20), fields={21: 5000 + np.arange(12)}))
    with pytest.warns(UserWarning, match="no room .* bytes 21$"):
        write(tmp_path / "a.su", volume)
