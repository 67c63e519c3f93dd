"""`gpufilt batch`."""

from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import FilterJob
from tests.cli.running import listing as all_files


def listing():
    return {name: content for name, content in all_files().items() if Path(name).stem != "report"}


@pytest.fixture
def lines(gpufilt, small_cube):
    for name, line in zip("abc", small_cube, strict=False):
        np.save(f"{name}.npy", line)
    return small_cube


def test_it_goes_on_past_a_bad_file_and_skips_what_is_done(gpufilt, lines):
    Path("b.npy").write_text("no array")
    line = "batch eced a.npy b.npy none.npy c.npy ./a.npy --out clean --time 2"
    report = gpufilt(line, code=1).out
    assert "2 done, 0 skipped, 2 failed" in report and "failed   none.npy: No such file" in report
    np.testing.assert_array_equal(np.load("clean/c.npy"), gf.eced(lines[2], time=2))
    np.save("b.npy", lines[1])
    stamp = Path("clean/a.npy").stat().st_mtime_ns
    assert "1 done, 2 skipped, 0 failed" in gpufilt(line.replace("none.npy", "")).out
    assert Path("clean/a.npy").stat().st_mtime_ns == stamp


def test_what_was_made_otherwise_is_replaced_only_on_request(gpufilt, lines):
    gpufilt("batch eced a.npy b.npy --out clean")
    np.save("b.npy", lines[5])
    before = listing()
    assert "--overwrite" in gpufilt("batch eced a.npy b.npy --out clean", code=1).out
    assert "2 failed" in gpufilt("batch eced a.npy b.npy --out clean --time 1", code=1).out
    assert listing() == before
    assert "1 done, 1 skipped" in gpufilt("batch eced a.npy b.npy --out clean --overwrite").out
    np.testing.assert_array_equal(np.load("clean/b.npy"), gf.eced(lines[5]))


def test_another_format_with_noise_and_a_picture(gpufilt, lines):
    line = "batch eced a.npy --out clean --to zarr --noise --qc"
    gpufilt(line)
    names = ["a.zarr", "a_noise.zarr", "a_qc.png", "report.csv", "report.html"]
    assert sorted(path.name for path in Path("clean").iterdir()) == names
    np.testing.assert_allclose(gf.read("clean/a.zarr").data + gf.read("clean/a_noise.zarr").data, lines[0], atol=1e-6)
    assert "1 skipped" in gpufilt(line).out


def test_no_output_replaces_an_input_or_another_output(gpufilt, lines):
    Path("more").mkdir()
    for name in ("more/a.npy", "a_noise.npy"):
        np.save(name, lines[3])
    before = listing()
    assert "would both become" in gpufilt("batch eced a.npy more/a.npy --out clean", code=1).err
    assert "would replace the input" in gpufilt("batch eced a.npy --out . --overwrite", code=1).out
    assert "time must be" in gpufilt("batch eced a.npy --out clean --time -1", code=1).err
    assert listing() == before
    assert "an output of a.npy" in gpufilt("batch eced a.npy a_noise.npy --out clean --noise --overwrite", code=1).out


def test_ctrl_c_still_gives_the_report(gpufilt, lines, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    gpufilt("batch eced a.npy --out clean")
    monkeypatch.setattr(FilterJob, "compute", interrupt)
    assert "1 skipped, 0 failed, 2 not done" in gpufilt("batch eced a.npy b.npy c.npy --out clean", code=130).out
