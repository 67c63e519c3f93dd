"""Real files from many writers, against sums and header values found without our code."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from gpufilt.io import read, write

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
if not (DATA / "expected.json").exists():
    pytest.skip("the field data in ../shared/data are absent", allow_module_level=True)
FILES = json.loads((DATA / "expected.json").read_text())["files"]
VALID = [name for name, facts in FILES.items() if facts.get("sum") is not None]


@pytest.mark.parametrize("name", VALID)
def test_reads_to_the_stated_samples_and_geometry(name):
    facts, volume = FILES[name], read(DATA / name)
    data = volume.data.astype(np.float64)
    size = facts["traces"] * facts["samples"]
    assert abs(data.sum() - facts["sum"]) <= 1e-6 * math.sqrt(size * facts["sum_sq"])
    assert (data**2).sum() == pytest.approx(facts["sum_sq"], rel=1e-6)
    # One holds IEEE samples under the code for IBM, and the other has junk for trace headers.
    assert bool(volume.notes) == name.endswith(("00001034.sgy_first_trace", "long.sgy"))
    assert volume.format == facts["container"]
    assert volume.gathers == (facts["kind"] == "prestack")
    assert volume.live.sum() == facts["traces"] - facts.get("zero_traces", 0) or "shape" in facts
    if "shape" in facts:
        assert list(volume.shape) == facts["shape"]
        assert (volume.samples[0], volume.interval) == (facts["o1"], facts["d1"])
        return
    assert volume.interval == (facts["interval_us"] and facts["interval_us"] / 1000)
    if facts["kind"] == "2d":
        assert volume.shape == (facts["traces"], facts["samples"])
    if facts["kind"].startswith("3d"):
        for numbers, stated in (volume.inlines, facts["ilines"]), (volume.crosslines, facts["xlines"]):
            assert list(numbers) == list(range(stated["min"], stated["max"] + 1, stated["step"]))


@pytest.mark.parametrize("name", [n for n in VALID if FILES[n]["container"] in ("segy", "su")])
def test_a_copy_keeps_every_header_byte(name, tmp_path):
    facts, volume = FILES[name], read(DATA / name)
    out = tmp_path / ("out.su" if facts["container"] == "su" else "out.sgy")
    write(out, volume.data, like=volume)
    before, after = np.fromfile(DATA / name, np.uint8), np.fromfile(out, np.uint8)
    start, size = facts["first_trace_offset"], 240 * (1 + facts.get("extra_trace_headers", 0))
    changed = set(np.flatnonzero(before[:start] != after[:start]) + 1)
    assert changed <= (set() if facts["format"] in (1, 5, 6) else {3225, 3226})
    headers = [content[start:].reshape(facts["traces"], -1)[:, :size] for content in (before, after)]
    np.testing.assert_array_equal(*headers)
    np.testing.assert_array_equal(read(out).data, volume.data)


@pytest.mark.filterwarnings("ignore:.*(does not keep|has no room)")
@pytest.mark.parametrize("suffix", [".sgy", ".su", ".rsf", ".H", ".zarr"])
@pytest.mark.parametrize(
    "name",
    [
        "field/cube_f3_23x18x75.sgy",
        "segy/segyio/f3-lsb.sgy",
        "segy/segyio/small-lsb.su",
        "segy/segyio/shot-gather.sgy",
        "segy/segyio/rotated-small-rev2.sgy",
        "segy/segysak/f3-withdead.sgy",
        "other/dune3D.H",
        "other/field0.rsf",
    ],
)
def test_any_format_converts_to_any_other(name, suffix, tmp_path):
    if suffix == ".zarr":
        pytest.importorskip("zarr")
    volume = read(DATA / name)
    write(tmp_path / f"out{suffix}", volume)
    copy = read(tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(copy.data, volume.data)
    assert copy.prestack == volume.prestack
    if name.startswith(("field", "segy")):
        volume.check_same_geometry(copy)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("broken.sgy", "cut off.* 3 traces .* are whole.*--salvage"),
        ("text.sgy", "no traces"),
        ("Format4msb.sgy", "format 4 .* obsolete"),
    ],
)
def test_invalid_files_are_refused_with_the_reason(name, reason):
    assert len(FILES) - len(VALID) == 3
    with pytest.raises(ValueError, match=reason):
        read(DATA / "segy/segyio" / name)


def test_a_cut_off_file_is_salvaged_on_request():
    assert read(DATA / "segy/segyio/broken.sgy", salvage=True).live.sum() == 3


def test_f3_has_bins_of_25_metres_a_little_off_north():
    volume = read(DATA / "field/cube_f3_23x18x75.sgy")
    assert volume.spacing == pytest.approx((25, 25), abs=0.02)
    assert volume.azimuths == pytest.approx((358.4, 88.4), abs=0.1)


def test_the_time_scalar_applies_to_the_delay():
    assert read(DATA / "segy/segyio/delay-scalar.sgy").samples[0] == 1000
