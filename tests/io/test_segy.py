"""SEG-Y's file headers and sample formats; segyio is the independent reader."""

import math
import struct
import tracemalloc

import numpy as np
import pytest

from gpufilt.backends.choice import forget
from gpufilt.backends.cpu import CpuBackend
from gpufilt.io import read, samples, write
from gpufilt.io.segy.traces import SortedCubeSource
from tests.io.builders import noise, segy, survey

segyio = pytest.importorskip("segyio")
CUBE = noise(3, 4, 10)
REVISION_2 = {(3501, "B"): 2}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.sgy"


def from_ibm(words):
    out = np.empty((1, len(words)), np.float32)
    samples.decode(np.asarray(words, ">u4").view(np.uint8)[None], ">ibm", out)
    return out[0]


def test_ibm_decodes_as_defined_for_any_bit_pattern():
    words = np.random.default_rng(0).integers(0, 2**32, 20_000).tolist()
    exact = [(-1) ** (w >> 31) * math.ldexp(w & 0xFFFFFF, 4 * ((w >> 24 & 127) - 64) - 24) for w in words]
    with np.errstate(over="ignore"):
        np.testing.assert_array_equal(from_ibm(words), np.array(exact).astype(np.float32))


def test_ibm_encodes_to_the_nearest_value():
    assert samples.encode(np.float32([[-118.625, 0, 1, np.nan]]), ">ibm").tobytes().hex(" ", 4) == (
        "c276a000 00000000 41100000 00000000"
    )
    values = np.random.default_rng(0).integers(0, 0x7F800000, 20_000, np.uint32).view(np.float32)
    back = from_ibm(samples.encode(values[None], ">ibm").view(">u4")[0])
    np.testing.assert_allclose(back, values, rtol=2.0**-21)  # half a step of 21 bits
    with pytest.raises(ValueError, match="infinity"):
        samples.encode(np.float32([[np.inf]]), ">ibm")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("flags", [None, ""], ids=["native", "baseline"])
def test_the_compiled_ibm_routines_give_the_same_bits(order, flags, monkeypatch):
    if flags is not None:
        monkeypatch.setenv("GPUFILT_CXXFLAGS", flags)
    backend, rng, encoding = CpuBackend(), np.random.default_rng(1), order + "ibm"
    monkeypatch.setattr("gpufilt.io.ibm.get_backend", lambda name: backend)
    for width in (1, 7, 16, 101):
        # First ordinary numbers, which the routines take, and then any at all, which they may hand back to NumPy.
        for low, high in ((40 << 23, 255 << 23), (0, 255 << 23)):
            values = rng.integers(low, high, (50, width), np.uint32).view(np.float32)
            values *= rng.choice(np.float32([-1, 1]), values.shape)
            values[1], values[2, 0], values[3, -1] = 0, np.nan, -0.0
            plain, quick = (samples.encode(values, encoding, 240, compiled)[:, 240:] for compiled in (False, True))
            np.testing.assert_array_equal(quick, plain)
            for raw in (quick, rng.integers(0, 256, quick.shape, np.uint8)):
                plain, decoded = np.empty((2, *values.shape), np.float32)
                samples.decode(raw, encoding, plain)
                samples.decode(raw, encoding, decoded, compiled=True)
                np.testing.assert_array_equal(decoded, plain)
    with pytest.raises(ValueError, match="infinity"):
        samples.encode(np.float32([[1, -np.inf]]), encoding, compiled=True)


@pytest.mark.parametrize("compiler", [None, "no-such-compiler"])
def test_large_ibm_files_agree_with_segyio_with_or_without_a_compiler(path, compiler, monkeypatch, request):
    monkeypatch.setattr("gpufilt.io.records._LARGE", 0)
    if compiler:
        monkeypatch.setenv("GPUFILT_CXX", compiler)
        request.addfinalizer(forget)
        forget()
    data = np.random.default_rng(2).standard_normal((5, 6, 37), np.float32)
    segyio.tools.from_array(str(path), data.copy(), format=1)
    volume, out = read(path), path.with_name("out.sgy")
    np.testing.assert_array_equal(volume.data, segyio.tools.cube(str(path)))
    write(out, data[::-1], like=volume)
    np.testing.assert_allclose(segyio.tools.cube(str(out)), data[::-1], rtol=2.0**-21)


@pytest.mark.parametrize("dead", [False, True])
def test_writing_like_a_sampled_cube_warns_of_data_in_dead_traces(path, dead, recwarn):
    data = np.ones((200, 200, 4), np.float32)
    segyio.tools.from_array(str(path), data.copy(), format=5)
    with segyio.open(str(path), "r+") as file:
        file.header[23_457] = {segyio.TraceField.TraceIdentificationCode: 1 + dead}
    volume = read(path)
    assert isinstance(volume.source, SortedCubeSource)
    write(path.with_name("out.sgy"), data, like=volume)
    assert any("1 traces hold data" in str(warning.message) for warning in recwarn) == dead
    assert np.count_nonzero(~volume.present) == dead


@pytest.mark.parametrize(("code", "written"), [(1, 1), (2, 5), (3, 5), (5, 5), (8, 5)])
def test_output_is_floating_point_and_the_callers_array_is_untouched(path, code, written):
    types = {2: np.int32, 3: np.int16, 8: np.int8}
    segyio.tools.from_array(str(path), np.rint(20 * CUBE).astype(types.get(code, np.float32)), format=code)
    volume = read(path)
    np.testing.assert_array_equal(volume.data, np.rint(20 * CUBE))
    data = CUBE * 1e6
    write(path.with_name("out.sgy"), data, like=volume)
    np.testing.assert_array_equal(data, CUBE * 1e6)
    with segyio.open(path.with_name("out.sgy")) as file:
        assert int(file.format) == written
        np.testing.assert_allclose(segyio.tools.cube(file), data, rtol=2.0**-21)


@pytest.mark.parametrize("shape", [(40_000, 3), (200, 200, 3), (1, 1), (2, 40_000)])
def test_a_bare_array_makes_a_valid_file(path, shape):
    data = noise(*shape)
    write(path, data, interval=0.02, start=-3)
    with segyio.open(path) as file:
        np.testing.assert_array_equal(segyio.tools.cube(file).reshape(shape), data)
        assert segyio.tools.dt(file) == 20
        assert file.samples[0] == -3
        assert file.bin[segyio.BinField.Traces] >= 0
    assert (read(path).shape, read(path).interval) == (shape, 0.02)


@pytest.mark.parametrize(
    ("count", "interval", "start", "unit"),
    [(70_000, 4, 0, "ms"), (5, 0.0125, 0.25, "ms"), (5, 50, 40_000, "m"), (5, 10, -100, "ft")],
)
def test_sample_axes_beyond_the_two_byte_fields(path, count, interval, start, unit):
    write(path, noise(2, count), interval=interval, start=start, unit=unit)
    volume = read(path)
    assert (volume.shape[1], volume.interval, volume.samples[0], volume.unit) == (count, interval, start, unit)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "form",
    [
        {"binary": {(3501, "B"): 1, (3505, "h"): 2}, "extended": b"note".ljust(6400)},
        {"binary": {(3505, "h"): -1}, "extended": "((SEG: EndText))".ljust(3200).encode("cp037")},
        {"binary": {(3505, "h"): 1234, (3507, "h"): 77, (3269, "i"): 99}},
        {"binary": REVISION_2 | {(3507, "I"): 2}, "extra": 2},
        {"binary": REVISION_2 | {(3521, "Q"): 3700}, "extended": bytes(100)},
        {"binary": REVISION_2 | {(3529, "i"): 1}, "trailer": b"end".ljust(3200)},
        {"binary": REVISION_2 | {(3529, "i"): -1, (3513, "Q"): 12}, "trailer": b"end".ljust(3200)},
        {"binary": REVISION_2 | {(3221, "H"): 0, (3269, "i"): 10, (3273, "d"): 4000.0, (3217, "h"): 0}},
    ],
    ids=["extended", "open-ended", "junk in revision 0", "extra", "offset", "trailer", "open trailer", "long fields"],
)
def test_layouts_are_read_and_kept(path, form, order):
    volume = read(survey(path, CUBE, order=order, **form))
    np.testing.assert_array_equal(volume.data, CUBE)
    assert volume.interval == 4
    write(path.with_name("out.sgy"), volume)
    assert path.with_name("out.sgy").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("stated", [0, 17, 80])
def test_the_traces_overrule_a_wrong_sample_count(path, stated):
    np.testing.assert_array_equal(read(survey(path, CUBE, binary={(3221, "H"): stated})).data, CUBE)


@pytest.mark.parametrize(
    ("binary", "reason"),
    [
        ({(3269, "i"): 2**31 - 1}, "2147483647 samples a trace; the limit"),
        ({(3269, "i"): -5}, "-5 samples"),
        ({(3505, "h"): 32000}, "32000 extended textual headers; the limit"),
        ({(3505, "h"): 9000}, "cut off"),
        ({(3505, "h"): -1}, "EndText"),
        ({(3507, "H"): 60000}, "60000 extra headers"),
        ({(3521, "Q"): 2**63}, "first trace at byte"),
        ({(3529, "i"): 2**30}, "trailers"),
        ({(3513, "Q"): 2**62}, "12 of .* traces are whole"),
        ({(3225, "h"): 99}, "no sample format"),
    ],
)
def test_absurd_sizes_are_refused_before_anything_is_allocated(path, binary, reason):
    """The traces give no sample count and the last is cut off, so nothing shows what the field should be."""
    survey(path, CUBE, binary=REVISION_2 | binary, fields={(115, 2): 0})
    path.write_bytes(path.read_bytes()[: None if "whole" in reason else -1])
    tracemalloc.start()
    with pytest.raises(ValueError, match=reason):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


def test_a_cut_off_file_counts_its_whole_traces_and_is_salvaged(path):
    path.write_bytes(survey(path, CUBE).read_bytes()[:-300])
    with pytest.raises(ValueError, match=r"in\.sgy.*cut off.* 10 traces .* whole.*--salvage"):
        read(path)
    volume = read(path, salvage=True)
    np.testing.assert_array_equal(volume.data[volume.live], CUBE.reshape(12, 10)[:10])
    write(path.with_name("out.sgy"), volume)
    assert path.with_name("out.sgy").read_bytes() == path.read_bytes()[: 3600 + 10 * 280]


def test_traces_of_different_lengths_are_not_salvaged_into_nonsense(path):
    longer = segy(path, noise(3, 13)).read_bytes()[3600:]
    path.write_bytes(segy(path, noise(4, 10)).read_bytes() + longer)
    with pytest.raises(ValueError, match="differ in length"):
        read(path, salvage=True)


def test_offsets_beyond_2_to_the_31_samples(path):
    """A sparse file of 8.8 GB."""
    length, lines = 1_000_000, (44, 50)
    stride = 240 + 4 * length
    segy(path, noise(1, 1), binary=REVISION_2 | {(3221, "H"): 0, (3269, "i"): length})
    with open(path, "r+b") as file:
        file.truncate(3600)
        for k, (i, j) in enumerate(np.ndindex(lines)):
            file.seek(3600 + k * stride + 188)
            file.write(struct.pack(">ii", i + 1, j + 1))
        file.seek(3600 + 2200 * stride - 8)
        file.write(struct.pack(">ff", 1.5, -2.5))
    volume = read(path)
    assert volume.shape == (*lines, length)
    assert volume[-1, -2:, -2:].tolist() == [[0, 0], [1.5, -2.5]]
    write(path.with_name("out.sgy"), volume.part(inlines=(44, 44), crosslines=(49, 50)))
    assert read(path.with_name("out.sgy")).data[-1, -2:].tolist() == [1.5, -2.5]
