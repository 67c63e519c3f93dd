"""What the server reads for a picture, against plain indexing of the array."""

import dataclasses

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.explorer import frames
from gpufilt.explorer.cuts import View, axis_cut, path_cut
from gpufilt.io import Volume
from tests.explorer.running import Refused


def marked(volume):
    return np.where(volume.present[..., None], volume.data, np.nan)


def test_each_cut_of_a_ragged_cube_has_its_samples_and_marks_missing_traces(explore, ragged):
    ask, data = explore(ragged).ask, marked(ragged)
    for axis, title, expected in (
        (0, "Inline 106", data[3]),
        (1, "Crossline 303", data[:, 3]),
        (2, "Time 12 ms", data[:, :, 3].T),
    ):
        frame = ask("frame", axis=axis, index=3)
        assert frame["title"] == title
        assert np.isnan(expected).any()
        np.testing.assert_array_equal(frame["pictures"][0], expected)


def test_a_window_is_in_the_surveys_own_numbers(explore, ragged):
    frame = explore(ragged).ask("frame", axis=1, index=20, window=[110, 120.4, 101, 39])
    np.testing.assert_array_equal(frame["pictures"][0], ragged.data[5:11, 20, 10:26])
    assert (frame["columns"]["start"], frame["columns"]["step"], frame["rows"]["start"]) == (110, 2, 40)
    np.testing.assert_allclose(frame["places"], ragged.coordinates(np.arange(5, 11), 20))


def test_any_view_is_what_indexing_gives_and_reads_little_else():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((40, 70, 9)).astype(np.float32)
    volume = Volume.from_array(data, interval=4, spacing=(25, 10))
    for _ in range(200):
        axis = rng.integers(4)
        corners = [[0, 0], *rng.uniform(1, 70, (rng.integers(1, 4), 2))]
        cut = path_cut(volume, corners) if axis == 3 else axis_cut(volume, axis, rng.integers(9))
        window = [a.start + a.step * rng.uniform(-5, a.size + 5) for a in (cut.x, cut.x, cut.y, cut.y)]
        view, spare = View.of(cut, window, int(rng.integers(1, 80))), int(rng.choice([1, 8, 64]))
        if cut.traces is None:
            expected = data[np.ix_(view.rows, view.columns)][..., cut.sample].T
        else:
            expected = data[tuple(view.traces.T)][:, view.rows]
            assert sum(data[box].size for box, *_ in view.pieces(spare)) <= spare * expected.size
        np.testing.assert_array_equal(view.picture(data.__getitem__, spare), expected)


def test_an_arbitrary_line_counts_metres_and_skips_no_line(explore, ragged):
    frame = explore(ragged).ask("frame", corners=[[8, 10], [8, 30], [20, 30]])
    x, traces = frame["x"], np.transpose(frame["traces"])
    assert x["unit"] == "m"
    assert x["step"] * (x["size"] - 1) == pytest.approx(20 * 12.5 + 12 * 25, rel=1e-3)
    assert traces[[0, 20, -1]].tolist() == [[8, 10], [8, 30], [20, 30]]
    assert np.abs(np.diff(traces, axis=0)).max() == 1
    np.testing.assert_array_equal(frame["pictures"][0], ragged.data[tuple(traces.T)])


def test_a_large_time_slice_reads_few_lines_and_says_so(explore, ragged, monkeypatch):
    monkeypatch.setattr(frames, "SLICE_TRACES", 8 * 40)
    boxes, read = [], Volume.read
    monkeypatch.setattr(Volume, "read", lambda volume, box=None: boxes.append(box) or read(volume, box))
    ask = explore(ragged).ask
    frame = ask("frame", axis=2, index=20)
    assert (frame["thinned"], frame["rows"]["every"], len(boxes)) == (True, 3, 8)
    following = ask("frame", axis=2, index=21)
    assert len(boxes) == 8
    np.testing.assert_array_equal(following["pictures"][0], marked(ragged)[::3, :, 21].T)
    whole = ask("frame", axis=2, index=20, thorough=True)
    assert (whole["thinned"], whole["rows"]["size"]) == (False, 24)


def test_a_horizon_is_a_line_on_a_section_and_a_contour_on_a_slice(explore, ragged):
    horizon = 10.0 + np.indices((24, 40))[1]
    horizon[:, 5] = np.nan
    ask = explore(ragged, horizons={"top.txt": horizon}).ask
    ((x, y),) = ask("frame", axis=0, index=7)["horizons"]
    assert (x[:7], y[3:7]) == (list(range(300, 307)), [52, 56, None, 64])
    x, y = np.array(ask("frame", axis=2, index=30)["horizons"][0], float)
    assert (np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)) == pytest.approx((320, 320, 100, 146))


@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
def test_spectra_and_the_removed_share_of_two_sines(explore, size):
    time = 0.004 * np.arange(250)
    low, high = (size * np.tile(np.sin(2 * np.pi * hertz * time), (5, 1)) for hertz in (20, 70))
    volumes = (Volume.from_array(np.float32(data), interval="4 ms") for data in (low + high / 10, low))
    frame = explore(*volumes).ask("frame", volumes=[1], compared=1)
    spectra = frame["spectra"]
    assert spectra["label"] == "Frequency (Hz)"
    assert [spectra["frequencies"][np.argmax(curve)] for curve in spectra["levels"]] == [20, 20, 70]
    assert max(spectra["levels"][2]) == pytest.approx(-20, abs=0.1)
    assert frame["removed"] == pytest.approx(101**-0.5, rel=1e-3)


@pytest.mark.parametrize("value", [0, 3, np.nan, np.inf])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1, 20), (1, 4, 1)])
def test_constant_and_tiny_surveys_open(explore, value, shape):
    ask = explore(Volume.from_array(np.full(shape, value, np.float32)), horizons={"h": np.zeros(shape[:-1])}).ask
    assert all(low < high for low, high in ask("survey")["volumes"][0]["scale"]["limits"])
    for axis in range(len(shape)):
        assert ask("frame", axis=axis, index=0)["pictures"].size


def test_each_volume_has_the_scale_of_its_kind_and_the_map_is_the_surveys(explore, ragged):
    coherence = dataclasses.replace(gf.Volume.from_array(np.full(ragged.shape, 0.9)), name="coherence")
    survey = explore(ragged, coherence).ask("survey")
    assert [volume["scale"]["kind"] for volume in survey["volumes"]] == ["amplitude", "coherence"]
    assert survey["volumes"][0]["scale"]["limits"][survey["clips"].index(99)][1] == pytest.approx(
        np.percentile(np.abs(ragged.data[ragged.present]), 99), rel=0.1
    )
    place = survey["map"]["origin"] + np.dot((7, 11), survey["map"]["steps"])
    np.testing.assert_allclose(place, ragged.coordinates(7, 11))


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"axis": 0, "index": 24}, "index of the inline must be a whole number, at least 0 and at most 23"),
        ({"volumes": [1]}, "a volume's number must be"),
        ({"volumes": ["other.sgy"]}, "a volume's number must be"),
        ({"corners": [[3, 3], [3.2, 3]]}, "all lie on one trace"),
        ({"window": [1, 2]}, "four finite numbers"),
    ],
)
def test_a_bad_request_gets_words(explore, ragged, asked, words):
    with pytest.raises(Refused, match=f"400: .*{words}"):
        explore(ragged).ask("frame", **asked)
