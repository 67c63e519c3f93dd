"""`gpufilt run`, against the same calls in Python."""

import csv
import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.batch.journal import Journal
from gpufilt.engine import FilterJob, memory, tiles
from gpufilt.engine.recipes import settling
from gpufilt.synthetic import faulted, noisy, snr
from tests.cli.running import listing

CORNERS = ["4 Hz", "8 Hz", "50 Hz", "70 Hz"]
SMOOTH = [{"filter": "linear_diffusion", "save": "a"}, {"filter": "eed", "time": 1, "save": "b"}]


def save(steps, name="r.toml"):
    Path(name).write_text(gf.Recipe(steps).to_toml())
    return gf.Recipe(steps)


def outputs(folder="out"):
    return {name: content for name, content in listing(folder).items() if "report" not in name}


def rows():
    with open("out/report.csv", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def line(gpufilt):
    """line.sgy, with a mute, dead traces, and a zone of zeros inside some traces."""
    data = noisy(faulted((80, 200), faults=2).clean, 8)
    data[np.arange(200) < np.arange(80)[:, None] // 2] = data[40:42] = data[10:30, 70:150] = 0
    gf.write("line.sgy", data, interval=4)
    return gf.read("line.sgy")


@pytest.fixture
def in_blocks(monkeypatch):
    """As if no survey fitted in memory."""
    monkeypatch.setattr(settling, "_LARGEST", 0)


@pytest.fixture
def computed(monkeypatch):
    """The name and the box of each call of a filter."""
    calls, compute = [], FilterJob.compute
    monkeypatch.setattr(
        FilterJob, "compute", lambda *a, **k: calls.append((a[0].method.name, a[3:4])) or compute(*a, **k)
    )
    return calls


def test_the_example_computes_a_small_survey_once(gpufilt, line, computed, inspected):
    save(
        [
            {"filter": "bandpass", "corners": CORNERS},
            {"filter": "denoise", "save": "clean"},
            {"filter": "coherence", "save": "coherence"},
        ]
    )
    gpufilt("run r.toml line.sgy --out out")
    assert [name for name, _ in computed] == ["bandpass", "denoise", "coherence"]
    clean = gf.denoise(gf.bandpass(line, corners=CORNERS))
    assert snr(clean.data, gf.read("out/line_clean.sgy").data) > 100
    assert snr(gf.coherence(clean).data, gf.read("out/line_coherence.sgy").data) > 100
    assert gf.read("out/line_coherence.sgy").name == "coherence"
    assert {path.name for path in Path("out").iterdir() if path.suffix != ".json" and path.name[0] != "."} == {
        *("line_clean.sgy", "line_coherence.sgy", "report.csv", "report.html")
    }
    assert rows()[0]["status"] == "done" and rows()[0]["found"]
    assert "1 skipped" in gpufilt("run r.toml line.sgy --out out").out


@pytest.mark.parametrize(
    "steps",
    [
        [*SMOOTH, {"filter": "perona_malik", "save": "c", "save_removed": "d"}],
        [{"filter": "bandpass", "corners": CORNERS}, *SMOOTH, {"filter": "coherence", "save": "c"}],
        [SMOOTH[0], {"filter": "interpolate"}, SMOOTH[1]],
        [SMOOTH[0], {"filter": "interpolate", "factor": 2}, SMOOTH[1]],
        [{"filter": "interpolate", "factor": 3}, SMOOTH[0], {"filter": "eed", "input": "input", "save": "b"}],
    ],
    ids=["cut in time", "whole traces", "filled", "finer", "two grids"],
)
def test_small_tiles_give_what_python_gives(gpufilt, line, in_blocks, inspected, steps):
    recipe = save(steps)
    assert "in 1 tile" not in gpufilt("run r.toml line.sgy --out out --tile 27,70").err
    for label, wanted in recipe.run(line).items():
        found = gf.read(f"out/line_{label}.sgy")
        assert snr(wanted.data, found.data) > 55
        assert np.array_equal(found.live, wanted.live) and np.array_equal(
            found.data[:, :40] == 0, wanted.data[:, :40] == 0
        )
    assert rows()[0]["status"] == "done" and "not checked" not in rows()[0]["flags"]


def test_several_results_and_other_formats(gpufilt, cube):
    steps = [
        {"filter": "slopes", "save": "dips", "format": "npy"},
        {"filter": "faults", "input": "input", "slopes": "dips", "method": "scan", "save": "f"},
        {"filter": "linear_diffusion", "input": "dips.crossline", "save": "smooth"},
    ]
    wanted = save(steps).run(gf.read("in.sgy"))
    gpufilt("run r.toml in.sgy --out out --to rsf")
    files = {"dips.npy": wanted["dips"][0], "dips_crossline.npy": wanted["dips"][1], "smooth.rsf": wanted["smooth"]}
    files |= dict(zip(("f.rsf", "f_dip.rsf", "f_azimuth.rsf"), wanted["f"], strict=True))
    for name, volume in files.items():
        assert np.array_equal(gf.read(f"out/in_{name}", null=-999.25).data, volume.data, equal_nan=True), name
    assert np.array_equal(wanted["smooth"].data, gf.linear_diffusion(wanted["dips"][1]).data)


def test_gathers_are_kept_apart(gpufilt, small_cube):
    data = small_cube[:3] * np.float32([1, 10, 100])[:, None, None]
    np.save("in.npy", data)
    save([SMOOTH[0], {"filter": "interpolate", "factor": 2}, SMOOTH[1]])
    gpufilt("run r.toml in.npy --out out --geometry gathers")
    for gather, found in zip(data, np.load("out/in_b.npy"), strict=True):
        assert snr(gf.eed(gf.interpolate(gf.linear_diffusion(gather), factor=2), time=1), found) > 60


def test_mistakes_stop_everything_and_a_bad_survey_only_itself(gpufilt, cube, computed):
    Path("r.toml").write_text('[[step]]\nfilter = "eced"\n[[step]]\nfilter = "coherance"')
    assert (
        "step 2: there is no filter 'coherance'; did you mean 'coherence'"
        in gpufilt("run r.toml in.sgy --out out", code=1).err
    )
    assert not Path("out").exists()
    np.save("bare.npy", cube)
    Path("broken.sgy").write_bytes(b"x" * 5000)
    save([{"filter": "linear_diffusion"}, {"filter": "triangle_smooth", "radius": ["50 m", "8 ms"]}])
    ran = gpufilt("run r.toml bare.npy broken.sgy in.sgy --out out", code=1)
    assert "step 2 (triangle_smooth): radius=" in ran.err and len(computed) == 2
    assert [row["status"] for row in rows()] == ["failed", "failed", "done"]
    assert Path("out/in_triangle_smooth.sgy").exists()


@pytest.mark.parametrize("whole", [True, False])
def test_an_interrupted_run_resumes_to_the_same_bytes(gpufilt, line, monkeypatch, whole):
    monkeypatch.setattr(settling, "_LARGEST", 1e9 * whole)
    save(SMOOTH)
    command = "run r.toml line.sgy --out out --tile 20,200"
    gpufilt(command)
    calm = outputs()
    for name in calm:
        os.remove(name)
    calls, compute = itertools.count(), FilterJob.compute

    def interrupted(job, *rest):
        if job.method.name == "eed" and next(calls) == 2:
            raise KeyboardInterrupt
        return compute(job, *rest)

    monkeypatch.setattr(FilterJob, "compute", interrupted)
    gpufilt(command, code=130)
    assert Journal.read(Path("out/line_a.sgy.unfinished")).header.get("kept", False) == whole
    assert "resuming: 2 of 4 tiles" in gpufilt(command).err
    assert outputs() == calm and next(calls) == 5


def test_a_step_that_needs_whole_traces_leaves_the_others_their_own_tiles(gpufilt, monkeypatch, computed, in_blocks):
    data = noisy(faulted((30, 3000)).clean, 5)
    np.save("long.npy", data)
    steps = [{"filter": "eced", "time": 1, "contrast": 1}, {"filter": "bandpass", "corners": [0.01, 0.02, 0.2, 0.3]}]
    wanted = save(steps).run(data)["bandpass"]
    monkeypatch.setattr(memory, "host_room", lambda: 13 * data.nbytes)
    computed.clear()
    gpufilt("run r.toml long.npy --out out")
    assert snr(wanted, np.load("out/long_bandpass.npy")) > 60
    assert max(tiles.extent(box)[1] for name, (box,) in computed if name == "eced") < 3000
    assert sum(tiles.size(box) for name, (box,) in computed if name == "eced") < 1.5 * data.size


@pytest.mark.parametrize("whole", [True, False])
def test_a_tile_stays_on_the_device(gpufilt, cuda, monkeypatch, whole):
    data = noisy(faulted((40, 64)).clean, 5)
    np.save("in.npy", data)
    steps = [{"filter": "linear_diffusion"}, {"filter": "triangle_smooth", "save": "a"}]
    steps += [{"filter": "eed", "time": 1, "save": "b"} if whole else {"filter": "linear_diffusion", "save": "b"}]
    wanted = save(steps).run(data, backend="cpu")
    cuda.reset()
    gpufilt("run r.toml in.npy --out out --backend cuda")
    assert all(snr(wanted[label], np.load(f"out/in_{label}.npy")) > 60 for label in "ab")
    assert sum(copy.bytes >= data.nbytes for copy in cuda.uploads) == 1
    assert sum(copy.bytes >= data.nbytes for copy in cuda.downloads if copy.pinned) == 2
    assert whole or sum(copy.bytes >= data.nbytes for copy in cuda.downloads) == 2


def test_on_a_cluster(gpufilt, line):
    distributed = pytest.importorskip("distributed")
    wanted = save([SMOOTH[0], {"filter": "interpolate", "factor": 2}, SMOOTH[1]]).run(line)
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        gpufilt(f"run r.toml line.sgy --out out --tile 40 --scheduler {cluster.scheduler_address}")
    assert all(snr(volume.data, gf.read(f"out/line_{label}.sgy").data) > 55 for label, volume in wanted.items())


def test_a_trial_settles_the_full_run_with_windows_at_the_same_times(gpufilt, line):
    steps = [{"filter": "linear_diffusion", "time": 0.1, "save": "a"}]
    steps += [{"filter": "denoise", "noise": "random", "time_window": [10, 60], "save": "b"}]
    save(steps)
    gpufilt("run r.toml line.sgy --out trial --crosslines 45:80 --time-range 400:780 --save-estimates e.json")
    gpufilt("run r.toml line.sgy --out out --estimates e.json")
    changed = np.flatnonzero((gf.read("out/line_a.sgy").data != gf.read("out/line_b.sgy").data).any(axis=0))
    assert (changed[0], changed[-1]) == (110, 159)
    stored = json.loads(Path("e.json").read_text())
    used = json.loads(Path("out/line_b.sgy.gpufilt.json").read_text())["parameters"]["estimate"]["steps"][1]
    assert used["numbers"] == stored["steps"][1]["numbers"] and stored["version"] == 1

    save(steps[::-1], "other.toml")
    assert (
        "is for the steps linear-diffusion, denoise"
        in gpufilt("run other.toml line.sgy --out x --estimates e.json", code=1).err
    )
    save([steps[0], {"filter": "denoise", "save": "b"}], "other.toml")
    assert "made with noise=random" in gpufilt("run other.toml line.sgy --out x --estimates e.json", code=1).err
    for change, message in [
        ({"version": 2}, "upgrade gpufilt"),
        ({"steps": [1]}, "is damaged"),
        ({"format": 1}, "holds no"),
    ]:
        Path("bad.json").write_text(json.dumps(stored | change))
        assert message in gpufilt("run r.toml line.sgy --out x --estimates bad.json", code=1).err
