"""Recipes on volumes and arrays, whole and box by box, against the same calls made one by one."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import FilterJob, Needs, tiles
from gpufilt.engine.recipes import settling
from gpufilt.engine.recipes.binding import bind
from gpufilt.engine.recipes.chain import around
from gpufilt.engine.recipes.layout import Layout
from gpufilt.engine.recipes.preview import Preview
from gpufilt.synthetic import faulted, noisy, snr

CORNERS = ["4 Hz", "8 Hz", "50 Hz", "70 Hz"]


@pytest.fixture(scope="module")
def line():
    """With a mute, a dead trace, and a zone of zeros inside some traces."""
    data = noisy(faulted((90, 260), faults=2).clean, 8)
    data[np.arange(260) < np.arange(90)[:, None] // 2] = data[40] = data[10:30, 100:190] = 0
    return gf.Volume.from_array(data, interval="4 ms", spacing="25 m")


@pytest.fixture
def in_blocks(monkeypatch):
    """As if no survey fitted in memory."""
    monkeypatch.setattr(settling, "_LARGEST", 0)


def test_a_run_is_the_same_calls(line, backend):
    line = line.crop(np.s_[:50, :80])
    steps = [
        {"filter": "bandpass", "corners": CORNERS},
        {"filter": "eced", "time": 1, "save": "clean", "save_removed": "noise"},
        {"filter": "coherence", "radius": "50 m", "save": "edges"},
    ]
    fractions = []
    results = gf.Recipe(steps).run(line, backend=backend, progress=fractions.append)
    passed = gf.bandpass(line, corners=CORNERS, backend=backend)
    clean = gf.eced(passed, time=1, backend=backend)
    edges = gf.coherence(clean, radius="50 m", backend=backend)
    assert list(results) == ["clean", "noise", "edges"] and fractions == sorted(fractions) and fractions[-1] == 1
    assert np.array_equal(results["clean"].data, clean.data) and np.array_equal(results["edges"].data, edges.data)
    assert np.array_equal(results["noise"].data, passed.data - clean.data)
    assert type(results["edges"].data) is np.ndarray and results["edges"].name == "coherence"
    assert [step["filter"] for step in results["edges"].history] == ["bandpass", "eced", "coherence"]


def test_arrays_give_arrays_and_several_results_stay_together(line):
    data = line.data[:, 60:100]
    steps = [
        {"filter": "slopes", "name": "dips"},
        {"filter": "faults", "input": "input", "slopes": "dips", "method": "scan"},
        {"filter": "skeletonize"},
    ]
    (label, found), *others = gf.Recipe(steps).run(data).items()
    wanted = gf.skeletonize(gf.detect_faults(data, slopes=gf.slopes(data), method="scan"))
    assert label == "skeletonize" and not others and type(found) is gf.Faults
    assert np.array_equal(found, wanted, equal_nan=True)


def test_a_step_that_nothing_reads_is_left_out(line):
    with pytest.warns(UserWarning, match=r"step 2 \(denoise\) is left out"):
        assert list(gf.Recipe([{"filter": "eced", "time": 1, "save": "a"}, {"filter": "denoise"}]).run(line)) == ["a"]


def test_units_that_the_data_lacks_name_their_step(line):
    recipe = gf.Recipe([{"filter": "eced"}, {"filter": "coherence", "radius": "50 m"}])
    for data in (line.data, gf.Volume.from_array(line.data)):
        with pytest.raises(ValueError, match=r"step 2 \(coherence\): radius='50 m'"):
            recipe.run(data, progress=lambda done: done and pytest.fail("step 1 began"))


CHAINS = {
    "cut in time": [{"filter": "eced", "time": 1}, {"filter": "linear_diffusion"}, {"filter": "perona_malik"}],
    "whole traces": [{"filter": "bandpass", "corners": CORNERS}, {"filter": "eed", "time": 1}, {"filter": "coherence"}],
    "branches": [
        {"filter": "linear_diffusion", "name": "smooth"},
        {"filter": "slopes", "name": "dips"},
        {"filter": "coherence", "input": "input", "slopes": "dips"},
        {"filter": "dip_filter", "amplitudes": "smooth", "slopes": 0},
    ],
    "removed": [
        {"filter": "linear_diffusion", "name": "a"},
        {"filter": "orthogonalize", "noise": "a.removed"},
    ],
    "finer": [{"filter": "linear_diffusion"}, {"filter": "interpolate", "factor": 2}, {"filter": "eced", "time": 1}],
    "zeros of an attribute": [{"filter": "faults", "method": "scan"}, {"filter": "linear_diffusion"}],
}


@pytest.mark.parametrize("steps", CHAINS.values(), ids=CHAINS)
def test_any_box_is_that_of_the_full_run(line, steps, in_blocks):
    recipe = gf.Recipe(steps)
    (whole,) = recipe.run(line).values()
    whole = whole if isinstance(whole, tuple) else (whole,)
    preview = Preview(recipe, line)
    assert [result.like.history for result in preview.results()] == [volume.history for volume in whole]
    for box in (np.s_[5:35, 150:215], np.s_[37:48, 0:60], np.s_[61:90, 20:130], np.s_[12:25, 80:120]):
        for found, volume in zip(preview.compute(box), whole, strict=True):
            assert np.allclose(found, volume[box], rtol=0, atol=0.01 * volume.data.std())


def test_gathers_are_kept_apart(line):
    gathers = gf.Volume.from_array(line.data[:, 50:120].reshape(3, 30, 70), gathers=True)
    recipe = gf.Recipe([{"filter": "linear_diffusion"}, {"filter": "eced", "time": 1}])
    (found,) = Preview(recipe, gathers).compute(np.s_[1:3, 5:20, :])
    for k in (1, 2):
        assert snr(gf.eced(gf.linear_diffusion(gathers.data[k]), time=1)[5:20], found[k - 1]) > 60


def test_each_step_computes_only_what_later_ones_read(line, monkeypatch):
    steps = [{"filter": "bandpass", "corners": CORNERS}, {"filter": "triangle_smooth"}, {"filter": "linear_diffusion"}]
    preview, boxes, compute = Preview(gf.Recipe(steps), line), [], FilterJob.compute
    monkeypatch.setattr(FilterJob, "compute", lambda *a: boxes.append(a[3]) or compute(*a))
    preview.compute(np.s_[44:46, 130:132])
    widths, lengths = ([box[axis].stop - box[axis].start for box in boxes] for axis in (0, 1))
    assert widths[0] >= widths[1] > widths[2] and lengths[0] == 260 > lengths[1] > lengths[2]


def test_a_preview_is_cancelled_by_its_callback_and_goes_on_later(line):
    recipe = gf.Recipe([{"filter": "eced", "time": 1}, {"filter": "eed", "time": 1}])
    preview = Preview(recipe, line)

    def cancel(done):
        if done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        preview.compute(np.s_[:20, :90], report=cancel)
    assert snr(recipe.run(line)["eed"][:20, :90], preview.compute(np.s_[:20, :90])[0]) > 60
    assert snr(gf.eced(line, time=1)[:20, :90], preview.compute(np.s_[:20, :90], step=0)[0]) > 60


@pytest.mark.parametrize("seed", range(25))
def test_a_tile_holds_all_that_its_steps_read(line, seed):
    """Whatever their halos, alignments, grids and branches."""
    rng = np.random.default_rng(seed)
    steps = []
    for number in range(4):
        step = {"filter": "interpolate", "factor": int(rng.integers(2, 4))} if rng.random() < 0.2 else {"filter": "eed"}
        source = rng.choice(["input", *(earlier["save"] for earlier in steps)])
        steps.append({**step, "input": str(source), "save": f"s{number}"})
    binding = bind(gf.Recipe(steps)._checked, line)
    layout = Layout(binding.chain, binding.sources)
    own = [Needs(tuple(rng.integers(0, 9, 2).tolist()), align=int(rng.choice([1, 1, 3, 4]))) for _ in steps]
    needs = layout.needs(own, binding.chain.wanted, 1)
    for tile in tiles.tiles_of(tiles.regular(line.shape, needs, (23, 67)), line.shape, needs):
        plan = layout.plan(own, {key: layout.box(key, tile.core) for key in binding.chain.wanted})
        for name in binding.sources:
            assert around(plan.boxes[name], layout.box(name, tile.padded)) == layout.box(name, tile.padded)
