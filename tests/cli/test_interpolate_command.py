"""`gpufilt interpolate`, checked with segyio."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.cli.main import main
from gpufilt.synthetic import snr
from tests.interpolation.cases import every, layers, spline_derivative, wandering, with_holes

segyio = pytest.importorskip("segyio")
FIELD = segyio.TraceField


def write_segy(path, data, step=1, present=None, dead=None):
    """A cube with line numbers from (100, 200) and bins of 25 m times `step`."""
    places = np.argwhere(np.ones(data.shape[:2], bool) if present is None else present)
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 4.0 * np.arange(data.shape[-1]), len(places)
    with segyio.create(path, spec) as file:
        for n, (i, j) in enumerate(places):
            is_dead = dead is not None and dead[i, j]
            file.trace[n] = np.ascontiguousarray(data[i, j] * (not is_dead), np.float32)
            file.header[n] = {
                FIELD.INLINE_3D: 100 + step * i,
                FIELD.CROSSLINE_3D: 200 + step * j,
                FIELD.CDP_X: 5000 + 25 * step * i,
                FIELD.CDP_Y: 9000 + 25 * step * j,
                FIELD.SourceGroupScalar: 1,
                FIELD.TraceIdentificationCode: 2 if is_dead else 1,
            }
    return path


def read_segy(path):
    """Each trace's indices on the 25 m grid, its samples, and whether it is marked as interpolated."""
    with segyio.open(path, ignore_geometry=True) as file:
        i, j = file.attributes(FIELD.INLINE_3D)[:] - 100, file.attributes(FIELD.CROSSLINE_3D)[:] - 200
        np.testing.assert_array_equal(file.attributes(FIELD.CDP_X)[:], 5000 + 25 * i)
        np.testing.assert_array_equal(file.attributes(FIELD.CDP_Y)[:], 9000 + 25 * j)
        assert (file.attributes(FIELD.TraceIdentificationCode)[:] == 1).all()
        marks = np.array([header.buf[238:240] == b"\0\1" for header in file.header])
        return (i, j), file.trace.raw[:], marks


def interpolate(*words):
    return main(["interpolate", *map(str, words), "--quiet"])


def test_dead_and_missing_traces_are_filled_inside_the_outline(tmp_path):
    data = layers((17, 21, 48))[0]
    inside = np.add(*np.indices((17, 21))) >= 5
    present, dead = inside.copy(), np.zeros_like(inside)
    present[8] = False
    dead[11:14, 5:9] = True
    assert not interpolate(write_segy(tmp_path / "in.sgy", data, 1, present, dead), tmp_path / "out.sgy")
    places, traces, marks = read_segy(tmp_path / "out.sgy")
    assert sorted(zip(*places, strict=True)) == sorted(map(tuple, np.argwhere(inside)))
    np.testing.assert_array_equal(marks, (dead | ~present)[places])
    np.testing.assert_array_equal(traces[~marks], data[places][~marks])
    assert snr(data[places][marks], traces[marks]) > 25


@pytest.mark.parametrize("width", [3, 4])
def test_max_gap_leaves_wide_holes_alone(tmp_path, width):
    present, wide = np.ones((17, 21), bool), np.zeros((17, 21), bool)
    present[2 : 2 + width, 3:18] = False
    wide[9 : 10 + width, 4:15] = True
    source = write_segy(tmp_path / "in.sgy", layers((17, 21, 48))[0], 1, present & ~wide)
    assert not interpolate(source, tmp_path / "out.sgy", "--max-gap", width)
    np.testing.assert_array_equal(gf.read(tmp_path / "out.sgy").present, ~wide)


def test_gathers_are_filled_one_by_one(tmp_path):
    gathers = np.stack([layers((41, 64), seed)[0] for seed in range(3)])
    recorded = gathers[:, ::2].copy()
    recorded[2, 1:] = 0  # one live trace is no error in one gather of many
    np.save(tmp_path / "in.npy", recorded)
    assert not interpolate(tmp_path / "in.npy", tmp_path / "out.npy", "--factor", 2, "--geometry", "gathers")
    result = np.load(tmp_path / "out.npy")
    np.testing.assert_allclose(result[1], gf.interpolate(gathers[1], every(41, 2)), atol=1e-5)
    np.testing.assert_array_equal(result[2], gathers[2] * (np.arange(41) == 0)[:, None])


def test_factor_and_derivatives(tmp_path):
    data = layers((25, 21, 48), faults=1)[0]
    derivatives = tuple(spline_derivative(data, axis) for axis in (0, 1))
    coarse = [data, *(4 * derivative for derivative in derivatives)]  # per trace of the coarse grid
    source, first, second = (write_segy(tmp_path / f"{n}.sgy", a[::4, ::4], 4) for n, a in enumerate(coarse))
    flags = ("--factor", 4, "--derivative", first, "--crossline-derivative", second)
    assert not interpolate(source, tmp_path / "out.sgy", *flags)
    places, traces, marks = read_segy(tmp_path / "out.sgy")
    known = np.outer(every(25, 4), every(21, 4))
    assert len(traces) == known.size
    np.testing.assert_array_equal(marks, ~known[places])
    np.testing.assert_allclose(traces, gf.interpolate(data, known, derivatives)[places], atol=1e-4)


@pytest.mark.parametrize(("shape", "factor", "tile"), [((161, 64), "4", "40,64"), ((41, 30, 40), "4,1", "20,15,40")])
def test_tiles_and_a_factor_for_each_axis(tmp_path, shape, factor, tile):
    data = layers(shape)[0]
    np.save(tmp_path / "in.npy", data[::4])
    assert not interpolate(tmp_path / "in.npy", tmp_path / "whole.npy", "--factor", factor)
    assert not interpolate(tmp_path / "in.npy", tmp_path / "tiled.npy", "--factor", factor, "--tile", tile)
    whole, tiled = (snr(data, np.load(tmp_path / name)) for name in ("whole.npy", "tiled.npy"))
    assert whole > 30
    assert tiled > whole - 0.1


def test_a_real_survey_with_missing_traces(shared_data, tmp_path):
    source = shared_data / "segy" / "seismic-zfp" / "small_hole.sgy"
    assert not interpolate(source, tmp_path / "out.sgy")
    before, after = gf.read(source), gf.read(tmp_path / "out.sgy")
    assert after.live.all() and not before.live.all()
    np.testing.assert_array_equal(after.data[before.live], before.data[before.live])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["one.npy"], "at least two live traces, not 1"),
        (["line.npy", "--derivative", "one.npy"], "differ in shape"),
        (["line.npy", "--crossline-derivative", "line.npy"], "one lateral axis"),
        (["line.npy", "--factor", "2,2"], "factor must be"),
        (["line.npy", "--scheme", "explicit", "--step", "1"], "0.1875 or less"),
    ],
)
def test_bad_input_leaves_no_output(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    np.save("line.npy", layers((41, 64))[0])
    np.save("one.npy", np.outer([0, 1, 0], np.ones(64, np.float32)))
    assert interpolate(words[0], "out.npy", *words[1:])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("out*"))


def test_the_report_the_warning_and_the_confidence(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data, known = wandering((200, 96), 4), with_holes((200,), 20, 100)
    np.save("in.npy", data * known[:, None])
    assert not main(["interpolate", "in.npy", "out.npy", "--confidence", "--qc", "qc.png", "--save-estimate", "e.json"])
    said, scores = capsys.readouterr().err, gf.Estimate.load("e.json").numbers["hold_out"]
    assert f"filled 40 of 200 traces; hold-out SNR {scores['snr']:.1f} dB" in said
    assert f"against {scores['straight_lines_snr']:.1f} dB for straight lines" in said
    assert said.count("warning: the gaps are too wide") == 1
    with pytest.warns(UserWarning, match="too wide"):
        expected = gf.interpolate(data, known, confidence=True)
    np.testing.assert_allclose([np.load("out.npy"), np.load("out_confidence.npy")], expected, atol=1e-5)


def test_gathers_report_on_one_of_them(tmp_path, capsys):
    np.save(tmp_path / "in.npy", np.stack([layers((41, 64), seed)[0][::2] for seed in range(2)]))
    flags = ["--factor", "2", "--geometry", "gathers"]
    assert not main(["interpolate", str(tmp_path / "in.npy"), str(tmp_path / "out.npy"), *flags])
    said = capsys.readouterr().err
    assert "filled 40 of 82 traces" in said and "of a typical gather" in said and "warning" not in said
