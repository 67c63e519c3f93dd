"""`gpufilt qc`."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import gpufilt as gf
from gpufilt.batch import qc_page
from gpufilt.batch.scan import Scan, Versions
from gpufilt.io import Volume
from gpufilt.plot import Section
from gpufilt.plot.numbers import fk_spectra
from gpufilt.synthetic import faulted, noisy
from tests.io.builders import survey

CLEAN = faulted((96, 160)).clean
NOISY = noisy(CLEAN, 6)


@pytest.fixture
def verdict(gpufilt, monkeypatch):
    """The doubts and the text of a page without pictures."""
    monkeypatch.setattr(qc_page, "_draw", lambda *_: None)

    def run(before, after, **options):
        np.save("a.npy", before)
        np.save("b.npy", after)
        text = qc_page.compare_files(gf.read("a.npy"), gf.read("b.npy"), **options).html("").decode()
        return re.findall('"tag doubt">(.*?)<', text), text

    return run


@pytest.mark.parametrize(
    ("after", "doubts", "words"),
    [
        (CLEAN, [], "The signal was kept: 45%"),
        (-CLEAN, ["polarity"], "The signal was kept: 45%"),
        (-2500 * NOISY, ["polarity", "gain", "unchanged"], "about 2500 times"),
        (1e-12 * CLEAN, ["gain"], "The signal was kept: 45%"),
        (NOISY, ["unchanged"], "the same data."),
        (np.roll(CLEAN, 3, axis=1), ["time shift"], "3 samples lower"),
        (signal.hilbert(CLEAN).imag, ["phase"], "about -90 degrees"),
        (CLEAN * np.linspace(0.5, 4, 160), ["gain", "varying gain"], "as after AGC"),
        (CLEAN * np.where(np.arange(96) < 32, 0.4, 1)[:, None], ["leaked signal"], "Signal was removed"),
        (CLEAN * (np.arange(96) != 5)[:, None], ["lost traces"], "1 of the 96 traces"),
        (np.random.default_rng(3).standard_normal(CLEAN.shape), ["unrelated"], "do not look like"),
        (0 * CLEAN, ["no data"], "nothing to compare"),
        (1 - 0.1 * np.tanh(CLEAN) ** 2, ["different kinds"], "the second coherence"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_verdict(verdict, after, doubts, words):
    found, text = verdict(NOISY, after)
    assert found == doubts and words in text


def test_a_given_gain_overrules_the_measured_one(verdict):
    found, text = verdict(NOISY, 0.7 * CLEAN, gain=1)
    assert found == ["leaked signal"] and re.search("lost (29|30|31)%", text)


def test_no_gain_is_sought_in_the_output_of_our_own_filter(gpufilt, monkeypatch):
    monkeypatch.setattr(qc_page, "_draw", lambda *_: None)
    monkeypatch.setattr(qc_page, "likeness", lambda _: qc_page.Likeness(0.4, correlation=1))
    np.save("a.npy", NOISY)
    gpufilt("linear-diffusion a.npy b.npy")
    np.save("copy.npy", np.load("b.npy"))
    assert "gain" not in gpufilt("qc a.npy b.npy ours.html").out
    assert "gain, about 0.4" in gpufilt("qc a.npy copy.npy theirs.html").out


def test_the_page_of_a_ragged_cube_stands_alone(gpufilt, small_cube):
    cube = small_cube.copy()
    cube[:6, :40] = 0
    survey(Path("<b>.sgy"), cube)
    np.save("after.npy", 0.8 * cube)
    volume = gf.read("<b>.sgy")
    picks = (f"{i} {x} {volume.samples[20]}\n" for i in volume.inlines for x in volume.crosslines)
    Path("top.txt").write_text("".join(picks))
    assert "horizon, 80% of" in gpufilt("qc <b>.sgy after.npy qc.html --horizon top.txt --gain 1").out
    page = Path("qc.html").read_text(encoding="utf-8")
    assert "<b>.sgy" not in page and "<script" not in page
    assert {source[:21] for source in re.findall('(?:src|href)="(.*?)"', page)} == {"data:image/png;base64"}
    assert page.count('class="chart"') == 4 and {"Inline", "Crossline", "Time"} <= set(re.findall(r"<h3>(\w+)", page))
    assert "--overwrite" in gpufilt("qc <b>.sgy after.npy qc.html", code=1).err


def test_files_that_do_not_match_are_told_apart(gpufilt, cube):
    gpufilt("convert in.sgy part.sgy --inlines 104:112 --time-range 20:100")
    error = gpufilt("qc in.sgy part.sgy qc.html", code=1).err
    assert "--inlines 104:112 compares" in error and "--time-range 20:100 compares" in error
    assert "crossline axis" not in error
    np.save("line.npy", cube[0])
    assert "the second a line of 64 x 48" in gpufilt("qc in.sgy line.npy qc.html", code=1).err
    np.save("turned.npy", cube.T)
    assert "another order" in gpufilt("qc in.sgy turned.npy qc.html", code=1).err
    assert not Path("qc.html").exists()


@pytest.mark.parametrize(("shape", "stride"), [((9, 70, 20), 1), ((9, 70, 20), 4), ((70, 2, 20), 1), ((1200, 20), 1)])
@pytest.mark.parametrize("ending", ["npy", "zarr"])
def test_a_scan_in_pieces_counts_each_trace_once(tmp_path, monkeypatch, shape, stride, ending):
    data = np.random.default_rng(0).standard_normal(shape, np.float32)
    gf.write(tmp_path / f"a.{ending}", data)
    volume, reads, read = gf.read(tmp_path / f"a.{ending}"), [], Volume.read
    monkeypatch.setattr(Volume, "read", lambda *box: reads.append((values := read(*box)).size) or values)
    scan = Scan(Versions(volume, volume, volume, 2), stride).run(700, lambda _: None)
    assert scan.before.samples == data[::stride].size and scan.change.removed == pytest.approx(0.5, abs=0.01)
    assert scan.maps.removed.sum() == pytest.approx(np.sum(data[::stride] ** 2) / 4, rel=1e-4)
    assert ending == "zarr" or max(reads) <= 1400


def test_an_event_lies_where_its_slope_puts_it_in_the_fk_spectrum():
    trace, time = np.ogrid[:200, :300]
    wave = np.cos(2 * np.pi * 0.125 * (time - 2 * trace))
    power = fk_spectra([Section(wave, wave / 2)])
    k, f = np.unravel_index(power[0].argmax(), power[0].shape)
    assert (np.linspace(-0.5, 0.5, 129)[k], np.linspace(0, 0.5, 129)[f]) == (0.25, 0.125)
    assert power[2, k, f] == pytest.approx(power[0, k, f] / 4)
