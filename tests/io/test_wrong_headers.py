"""SEG-Y headers that disagree with each other or with the samples, and the options that overrule them."""

import struct

import numpy as np
import pytest

from gpufilt.io import Writer, read, write
from tests.io.builders import column, noise, segy, su, survey, trace_headers

LINE = 1000 * noise(12, 100)
CDPS = {21: np.arange(12) + 1}
REVISION_1, REVISION_2 = {(3501, "B"): 1}, {(3501, "B"): 2}
BLANKS = 0x20202020


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.sgy"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.sgy"


def with_samples(path, stored, code):
    """A file of `stored` as they are in memory, under any format code."""
    content = segy(path, LINE, CDPS, binary={(3225, "h"): code}).read_bytes()
    body = np.hstack([trace_headers(path, 100), stored.view(np.uint8)])
    path.write_bytes(content[:3600] + body.tobytes())
    return path


def ibm(values):
    """By the definition: a sign, a power of 16 plus 64, and a fraction of 24 bits."""
    power = np.floor(np.log2(np.abs(values, dtype=float)) / 4).astype(np.int64) + 1
    fraction = (np.abs(values) / 16.0**power * 2**24).astype(np.int64)
    return ((values < 0).astype(np.int64) << 31 | (power + 64) << 24 | fraction).astype(">u4")


@pytest.mark.parametrize(
    ("form", "named"),
    [
        ({"binary": REVISION_2 | {(3269, "i"): BLANKS}}, "3269-3272"),
        ({"binary": REVISION_2 | {(3269, "i"): BLANKS, (3507, "I"): BLANKS, (3529, "i"): BLANKS}}, "3529-3532"),
        ({"binary": REVISION_2 | {(3521, "Q"): 4240}}, "3521-3528"),
        ({"binary": REVISION_2 | {(3529, "i"): 1}}, "3529-3532"),  # 3200 bytes are five traces
        ({"binary": REVISION_2 | {(3507, "H"): 1}}, "3507-3510"),
        ({"binary": REVISION_1 | {(3505, "h"): 1}}, "3505-3506"),
        ({"binary": REVISION_1 | {(3505, "h"): -1}}, "3505-3506"),
        ({"binary": REVISION_1, "extended": b"undeclared".ljust(3200)}, "3505-3506"),
        ({"binary": REVISION_1 | {(3505, "h"): 3, (3221, "H"): 77}, "extended": b"one".ljust(3200)}, "3221-3222"),
        ({"binary": {(3225, "h"): 0}}, "3225-3226"),
        ({"binary": {(3225, "h"): 0}, "order": "<"}, "3225-3226"),
        ({"binary": {(3225, "h"): 3}}, "3225-3226"),
    ],
)
def test_a_wrong_field_is_named_and_corrected(path, out, form, named):
    volume = read(segy(path, LINE, CDPS, **form))
    np.testing.assert_array_equal(volume.data, LINE)
    assert any(named in note for note in volume.notes)
    write(out, volume)
    np.testing.assert_array_equal(read(out).data, LINE)
    assert not read(out).notes
    path.write_bytes(path.read_bytes()[:-10])
    np.testing.assert_array_equal(read(path, salvage=True).data, LINE[:-1])


def test_the_sample_count_can_be_given(path):
    segy(path, LINE, {(115, 2): 0}, binary={(3221, "H"): 0})
    with pytest.raises(ValueError, match="--samples"):
        read(path)
    np.testing.assert_array_equal(read(path, samples=100).data, LINE)


@pytest.mark.parametrize("lengths", [[20] * 4 + [100] * 4, [100] * 4 + [20] * 4, [60, 60, 50, 70, 60, 60, 60, 60]])
@pytest.mark.parametrize("start", [0, 3600], ids=["segy", "su"])
def test_traces_of_several_lengths_are_refused_though_the_size_fits_one(path, lengths, start):
    files = [segy(path, noise(1, length)).read_bytes() for length in lengths]
    path.write_bytes(files[0][start:] + b"".join(content[3600:] for content in files[1:]))
    with pytest.raises(ValueError, match="differ in length") as error:
        read(path, format="su" if start else "segy")
    assert "--salvage" not in str(error.value)


@pytest.mark.parametrize(
    ("stored", "code", "stated"),
    [
        (LINE.astype(">f4"), 1, "ibm"),
        (ibm(LINE), 5, "f4"),
        (LINE.astype("<f4"), 5, ">f4"),
        (LINE.astype(">f4"), 2, "i4"),
        (LINE.astype(">i4"), 1, "ibm"),
    ],
    ids=["IEEE as IBM", "IBM as IEEE", "byte order", "IEEE as integers", "integers as IBM"],
)
def test_the_samples_overrule_their_format_code_and_the_caller_overrules_both(path, out, stored, code, stated):
    volume = read(with_samples(path, stored, code))
    np.testing.assert_allclose(volume.data, LINE, rtol=1e-6, atol=stored.dtype.kind == "i")
    assert "--dtype" in volume.notes[0]
    write(out, volume)
    np.testing.assert_array_equal(read(out).data, volume.data)
    assert not read(out).notes
    insisted = read(path, dtype=stated)
    assert not insisted.notes
    assert not np.allclose(insisted.data, LINE, rtol=0.1, atol=1)


def test_traces_in_another_byte_order_than_the_binary_header(path, out):
    big, little = (segy(path, LINE, CDPS, order=order).read_bytes() for order in "><")
    path.write_bytes(big[:3600] + little[3600:])
    write(out, read(path))
    assert out.read_bytes() == big


def test_samples_of_another_size_than_their_code_says(path):
    np.testing.assert_array_equal(read(with_samples(path, LINE.astype(">i2"), 5)).data, LINE.astype("i2"))


@pytest.mark.parametrize(
    "values",
    [np.rint(LINE / 300), 1500 + np.abs(LINE) / 20, LINE * 1e-42, LINE * np.logspace(-36, 30, 100), np.tanh(LINE) ** 2],
    ids=["labels", "velocities", "denormal", "every size", "a mask"],
)
def test_unusual_but_rightly_labelled_samples_are_left_alone(path, values):
    volume = read(segy(path, values))
    assert (volume.source.encoding, volume.notes) == (">f4", ())


@pytest.mark.parametrize(
    ("binary", "traces", "interval", "doubted"),
    [(2000, 4000, 2, True), (4, 4000, 4, True), (4, 4, 0.004, True), (0, 2000, 2, False), (50_000, 50_000, 50, False)],
)
def test_the_interval(path, out, binary, traces, interval, doubted):
    volume = read(segy(path, LINE, {(117, 2): traces, (109, 2): 100}, binary={(3217, "H"): binary}))
    assert (volume.interval, any("--interval" in note for note in volume.notes)) == (interval, doubted)
    given = read(path, interval=3)
    write(out, given)
    assert (given.notes, read(out).notes, read(out).samples[:2].tolist()) == ((), (), [100, 103])


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".rsf"])
def test_a_missing_interval_can_be_given_in_any_unit(path, suffix):
    segy(path, LINE, {(117, 2): 0}, binary={(3217, "H"): 0})
    for name, volume, options in ("a", read(path, interval=0.002, unit="s"), {}), ("b", read(path), {"interval": 2}):
        write(path.with_name(name + suffix), volume, **options)
        assert read(path.with_name(name + suffix)).axes[-1].standard().step == 2


def test_a_long_interval_is_written_unsigned_in_revision_2(out):
    write(out, LINE, interval=40, unit="m")
    content = out.read_bytes()
    assert [struct.unpack_from(">H", content, at)[0] for at in (3216, 3716)] == [40_000, 40_000]
    assert content[3500] == 2


@pytest.mark.parametrize(
    ("lines", "unit", "doubted"),
    [
        (["WATER DEPTH MIN 85 M, MAX 120 M"], "ms", False),
        (["Depth min: -3000.00 max: 0.00"], "m", False),
        (["MIGRATED IN THE DEPTH DOMAIN", "VERTICAL AXIS: TIME"], "ms", False),
        (["TIME DOMAIN DEMULTIPLE", "DOMAIN: DEPTH"], "m", False),
        (["Depth survey: 1 SEG-Y millisec = 1 (ft)"], "ft", False),
        (["PSDM STACK, SAMPLE INTERVAL: 5 METRES"], "m", False),
        (["SAMPLE RATE 4 MS"], "ms", False),
        (["TIME DOMAIN DEMULTIPLE", "DEPTH DOMAIN MIGRATION"], "ms", True),
        (["DEPTH DOMAIN MIGRATION"], "m", True),
    ],
)
def test_the_textual_header_gives_the_domain(path, lines, unit, doubted):
    text = "".join(f"C{k:2} {line:76}" for k, line in enumerate(lines, 1)).ljust(3200).encode("cp037")
    volume = read(segy(path, LINE, text=text))
    assert (volume.unit, any("--unit" in note for note in volume.notes)) == (unit, doubted)
    assert not read(path, unit="ms").notes


def test_traces_with_different_delays_are_lined_up_and_written_back_as_they_were(path, out):
    lags = np.arange(12) % 3 * 5
    volume = read(segy(path, LINE, CDPS | {(109, 2): 1000 + 4 * lags}))
    true = np.array([np.pad(trace, (lag, 10 - lag)) for trace, lag in zip(LINE, lags, strict=True)])
    assert (volume.samples[0], volume.samples[-1]) == (1000, 1436)
    np.testing.assert_array_equal(volume.data, true)
    with Writer(out, volume) as writer:
        for times in slice(7, None), slice(0, 7):
            writer.write((slice(None), times), true[:, times])
        writer.publish()
    assert out.read_bytes() == path.read_bytes()

    write(out, volume.part(time_range=(1020, 1100)), overwrite=True)
    assert set(column(trace_headers(out, 21), 109, 2)) == {1020}
    np.testing.assert_array_equal(read(out).data, true[:, 5:26])

    assert "--start 1000" in volume.notes[0]
    write(out, read(path, start=1000), overwrite=True)
    np.testing.assert_array_equal(read(out).data, LINE)


def test_delays_that_say_nothing_of_the_data(path):
    padded = LINE * (np.arange(12) > 1)[:, None]
    volume = read(segy(path, padded, {(109, 2): 1000 * padded.any(axis=1)}))
    assert (volume.shape, volume.samples[0], volume.notes) == ((12, 100), 1000, ())
    with pytest.raises(ValueError, match=r"too far apart.*--start"):
        read(segy(path, LINE, {(109, 2): 2500 * np.arange(12)}))
    np.testing.assert_array_equal(read(path, start=0).data, LINE)


def test_one_late_trace_in_a_large_cube_is_never_misread(path, monkeypatch):
    monkeypatch.setattr("gpufilt.io.segy.sorted_cube.SMALLEST", 0)
    monkeypatch.setattr("gpufilt.io.segy.sorted_cube._PROBES", 5)
    cube = noise(70, 60, 3)
    survey(path, cube, fields={(109, 2): 4 * (np.arange(4200) == 3001)})
    with pytest.raises(ValueError, match=r"trace 3002 .* another delay.*--geometry cube"):
        read(path).read()
    np.testing.assert_array_equal(read(path, geometry="cube")[50, 1], [0, *cube[50, 1]])


def test_revision_2_keeps_the_headers_name_in_added_traces(path, out):
    name = dict(zip((233, 237), np.frombuffer(b"SEG00000", ">i4"), strict=True))
    fine = read(survey(path, noise(3, 4, 5), binary=REVISION_2, fields=name)).refined(2)
    write(out, noise(5, 7, 5), like=fine)
    assert {row.tobytes() for row in trace_headers(out, 5)[:, 232:]} == {b"SEG00000"}


@pytest.mark.parametrize("samples", [100, 90], ids=["any length", "six traces in SEG-Y's file headers"])
def test_su_and_segy_are_told_apart_whatever_their_names(tmp_path, samples):
    for file in su(tmp_path / "a.segy", LINE[:, :samples]), segy(tmp_path / "a.su", LINE[:, :samples]):
        np.testing.assert_array_equal(read(file).data, LINE[:, :samples])
        assert "--format" in read(file).notes[0]
