"""The report of `gpufilt batch`."""

import csv
import html
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.batch import inspection
from gpufilt.batch.surveys import Batch
from gpufilt.batch.work import Product, Work
from gpufilt.io import Volume
from gpufilt.synthetic import faulted, noisy

CLEAN = faulted((96, 96)).clean
NOISY = noisy(CLEAN, 6)
NOISE = np.random.default_rng(1).standard_normal(CLEAN.shape)
LEFT = (np.arange(96) < 48)[:, None]


def table(folder="out"):
    with open(f"{folder}/report.csv", encoding="utf-8", newline="") as file:
        return {row["input"]: row for row in csv.DictReader(file)}


def page(folder="out"):
    return Path(folder, "report.html").read_text(encoding="utf-8")


def run(pairs, step=lambda path: None, memory=None):
    """A batch whose filter turns the first array of each pair into the second."""

    def plan(path):
        output = Path("out", path)

        def write():
            step(path)
            record = {"steps": [{"estimate": {"summary": f"Found <{path}>."}}]}
            gf.write(output, np.asarray(pairs[path][1], np.float32), provenance=record)

        return Work(gf.read(path), [Product(output, "clean", filtered=True)], write, output.exists(), gf.read)

    for path, (before, _) in pairs.items():
        np.save(path, np.asarray(before, np.float32))
    Batch(list(pairs), Path("out"), plan, "trial", memory).run()
    return table()


def high_cut(data):
    """Without the frequencies that hold the upper 40% of the energy."""
    spectrum = np.fft.rfft(data)
    energy = np.cumsum(np.sum(abs(spectrum) ** 2, axis=0))
    return np.fft.irfft(spectrum * (energy < 0.6 * energy[-1]))


@pytest.mark.parametrize(
    ("before", "after", "flags"),
    [
        (NOISY, CLEAN, ""),
        (1e20 * NOISY, 1e20 * CLEAN, ""),
        (NOISY + 50, CLEAN + 50, ""),
        (noisy(CLEAN, -2), CLEAN, ""),
        (0 * NOISY, 0 * CLEAN, "no data"),
        (NOISY, 0 * CLEAN, "no data"),
        (NOISE, 0.5 * NOISE, "pure noise"),
        (ndimage.gaussian_filter1d(NOISE, 2), 0.6 * ndimage.gaussian_filter1d(NOISE, 2), "pure noise"),
        (np.where(LEFT, NOISY, np.nan), np.where(LEFT, CLEAN, np.nan), "NaN"),
        (NOISY * LEFT, CLEAN * LEFT, "dead traces"),
        (NOISY * (np.arange(96) % 2)[:, None], NOISY, ""),
        (NOISY, np.where(LEFT, CLEAN, np.nan), "new NaN"),
        (NOISY, NOISY, "unchanged"),
        (NOISY, 0.1 * CLEAN, "most removed; leaked signal"),
        (NOISY, 0.7 * CLEAN, "leaked signal"),
        (CLEAN, high_cut(CLEAN), "leaked signal"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_doubtful_results_are_flagged_and_good_ones_are_not(gpufilt, before, after, flags):
    row = run({"a.npy": (before, after)})["a.npy"]
    assert (row["status"], row["flags"]) == ("done", flags)


def test_the_numbers_are_those_of_the_model(gpufilt):
    live = (np.arange(96) >= 24)[:, None]
    row = run({"a.npy": (NOISY * live, 0.9 * CLEAN * live)})["a.npy"]
    assert float(row["dead_share"]) == 0.25 and row["found"] == "Found <a.npy>."
    assert float(row["removed_rms_share"]) == pytest.approx(np.std((NOISY - 0.9 * CLEAN)[24:]) / NOISY[24:].std(), 0.01)
    assert float(row["signal_lost_share"]) == pytest.approx(0.1, abs=0.02)


@pytest.mark.filterwarnings("default")
def test_later_batches_keep_the_rows_of_earlier_ones(gpufilt, monkeypatch):
    pairs = {"a.npy": (NOISY, CLEAN), "b.npy": (NOISY, NOISY)}
    with warnings.catch_warnings(record=True):
        first, images = run(pairs, lambda _: warnings.warn("beware", stacklevel=1)), re.findall("<img.*?>", page())
    assert [row["warnings"] for row in first.values()] == ["beware"] * 2 and len(images) == 6
    with monkeypatch.context() as patch:
        patch.setattr(inspection, "_count", None)  # nothing is measured again
        assert run(pairs) == {name: row | {"status": "skipped"} for name, row in first.items()}
        assert run({"b.npy": pairs["b.npy"]})["a.npy"] == first["a.npy"] | {"status": "earlier"}
    assert sorted(re.findall("<img.*?>", page())) == sorted(images)
    Path("out/a.npy").unlink()
    Path("out/report.html").unlink()
    row = run({"b.npy": pairs["b.npy"]})["b.npy"]
    assert row == first["b.npy"] | {"status": "skipped", "seconds": "", "warnings": ""} and "<img" in page()


def test_an_interrupted_batch_leaves_its_report(gpufilt):
    def stop(path):
        if path == "b.npy":
            assert table()["a.npy"]["status"] == "done"  # as a batch that is killed would leave it
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(dict.fromkeys(("a.npy", "b.npy", "c.npy"), (NOISY, CLEAN)), stop)
    assert [row["status"] for row in table().values()] == ["done", "not done", "not done"]


def test_in_little_memory_the_checks_wait_until_all_have_run(gpufilt, monkeypatch):
    events, count = [], inspection._count
    monkeypatch.setattr(inspection, "resident", lambda: 60 << 20)
    monkeypatch.setattr(inspection, "_count", lambda *given: events.append("check") or count(*given))
    rows = run({"a.npy": (NOISY, CLEAN), "b.npy": (NOISY, NOISY)}, events.append, memory=80 << 20)
    assert events == ["a.npy", "b.npy", "check", "check"] and rows["b.npy"]["flags"] == "unchanged"


def test_names_stay_text(gpufilt):
    name = '=1+2 <img src="x">,\né.npy'
    assert list(run({name: (NOISY, CLEAN)})) == [f"'{name}"]
    assert '<img src="x">' not in page() and name in html.unescape(page())
    assert run({name: (NOISY, CLEAN)})[f"'{name}"]["seconds"]


def test_a_report_that_is_not_ours_is_left_alone(gpufilt):
    np.save("a.npy", NOISY)
    Path("out").mkdir()
    for ending in ("html", "csv"):
        Path(f"out/report.{ending}").write_text("input,status\n")
    assert "goes to report-2.html" in gpufilt("batch linear-diffusion a.npy --out out --overwrite").err
    assert "report-2.csv" in gpufilt("batch linear-diffusion a.npy --out out").out
    assert page() == Path("out/report.csv").read_text() == "input,status\n"
    assert len(list(Path("out").glob("report*"))) == 4


@pytest.mark.parametrize(
    ("line", "panels"),
    [
        ("coherence in.sgy none.sgy --inlines 104:116", ["Input", "Coherence"]),
        ("linear-diffusion in.sgy none.sgy --to raw --noise", ["Before", "After", "Removed"]),
        ("linear-diffusion in.npy none.sgy --geometry gathers --to zarr", ["Before", "After", "Removed"]),
    ],
)
def test_any_output_is_read_back_and_drawn(gpufilt, cube, line, panels):
    np.save("in.npy", cube)
    gpufilt(f"batch {line} --out out", code=1)
    good, bad = table().values()
    assert "not checked" not in good["flags"] and (bad["status"], bad["error"]) == ("failed", "No such file")
    assert re.findall(r'alt="(\w+)', page()) == panels


def test_a_large_survey_is_sampled(gpufilt, monkeypatch):
    monkeypatch.setattr(inspection, "_WHOLE", 1000)
    cube, reads, read = np.tile(NOISY[:, :32], (300, 3, 1)), [], Volume.read
    cube[:100] = 0
    monkeypatch.setattr(Volume, "read", lambda *box: reads.append((values := read(*box)).size) or values)
    row = run({"a.npy": (cube, 0.9 * cube)}, lambda _: reads.clear())["a.npy"]
    assert float(row["dead_share"]) == pytest.approx(1 / 3, abs=0.02) and sum(reads) < 0.1 * cube.size
    assert float(row["removed_rms_share"]) == pytest.approx(0.1, abs=0.002)
