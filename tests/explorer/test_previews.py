"""A preview is what the full run gives, and controls come from the filters' declarations."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import METHODS
from gpufilt.engine.job import FilterJob
from gpufilt.engine.recipes.preview import Preview
from gpufilt.explorer import previews
from gpufilt.explorer.cancelling import Cancelled, stoppable
from gpufilt.explorer.controls import described_filters, recipe_for
from gpufilt.synthetic import snr
from tests.explorer.running import Refused

ECED = [{"filter": "eced", "time": "2"}]
AGREEMENT = 40  # dB, as between a run in tiles and a whole one


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


def test_every_cut_of_a_cube_is_that_of_the_full_run(explore, ragged):
    ask, full = explore(ragged).ask, gf.eced(ragged, time=2).data
    path = ask("preview", corners=[[7, 2], [22, 30], [10, 39]], steps=ECED)
    for frame, expected in (
        (ask("preview", axis=0, index=12, window=[315, 324, 100, 160], steps=ECED), full[12, 15:25, 25:41]),
        (ask("preview", axis=1, index=30, steps=ECED), full[:, 30]),
        (ask("preview", axis=2, index=33, window=[310, 330, 120, 140], steps=ECED), full[10:21, 10:31, 33].T),
        (path, full[tuple(path["traces"])]),
    ):
        assert frame["scale"] is None
        assert snr(expected, frame["pictures"][1]) > AGREEMENT


def test_a_zoomed_line_is_that_of_a_full_run_of_several_steps(explore, line):
    steps = [{"filter": "bandpass", "corners": '("4 Hz", "8 Hz", "50 Hz", "70 Hz")'}, {"filter": "denoise"}]
    steps.append({"filter": "coherence", "half_height": "12 ms"})
    clean = gf.denoise(gf.bandpass(line, corners=("4 Hz", "8 Hz", "50 Hz", "70 Hz")))
    ask = explore(line).ask
    for step, full in ((1, clean), (2, gf.coherence(clean, half_height=3))):
        frame = ask("preview", window=[1011, 1040, 200, 400], steps=steps, step=step)
        np.testing.assert_array_equal(frame["pictures"][0], line.data[10:40, 50:101])
        assert snr(full.data[10:40, 50:101], frame["pictures"][1]) > AGREEMENT
        assert any("Found" in remark for remark in frame["remarks"]) == (step == 1)
    assert (frame["name"], frame["scale"]["kind"]) == ("coherence", "coherence")


def test_gathers_are_filtered_one_by_one(explore, gathers):
    ask, full = explore(gathers).ask, gf.eced(gathers, time=2).data
    for axis, expected in ((0, full[4]), (1, full[:, 4]), (2, full[:, :, 4].T)):
        assert snr(expected, ask("preview", axis=axis, index=4, steps=ECED)["pictures"][1]) > AGREEMENT


def test_every_backend_previews(explore, line, backend):
    frame = explore(line, backend=backend).ask(
        "preview", window=[1001, 1020, 0, 76], steps=[{"filter": "linear_diffusion"}]
    )
    assert snr(gf.linear_diffusion(line, backend="cpu").data[:20, :20], frame["pictures"][1]) > AGREEMENT


def test_a_finer_grid_is_shown_in_the_surveys_numbers(explore, line):
    part = line.part(crosslines=(1001, 1030), time_range=(0, 200))
    frame = explore(part).ask("preview", window=[1011, 1020, 0, 200], steps=[{"filter": "interpolate", "factor": "2"}])
    assert [frame["columns"][key] for key in ("start", "step", "size")] == [1011, 0.5, 19]
    assert snr(gf.interpolate(part, factor=2).data[20:39], frame["pictures"][1]) > AGREEMENT


def test_missing_traces_stay_missing_and_any_result_can_be_shown(explore, ragged):
    frame = explore(ragged).ask("preview", axis=0, index=2, steps=[{"filter": "slopes"}], result=1)
    assert frame["results"] == ["slopes inline", "slopes crossline"]
    assert np.isnan(frame["pictures"][1][:9]).all()
    assert snr(gf.slopes(ragged)[1].data[2, 9:], frame["pictures"][1][9:]) > AGREEMENT


def test_an_estimate_is_kept_until_an_option_that_it_depends_on_changes(explore, line, monkeypatch):
    stronger = gf.denoise(line, strength=2).data
    ask, settled = explore(line).ask, calls_of(monkeypatch, FilterJob, "settle")
    assert not gf.denoise.method.parameters["strength"].settles
    ask("prepare", steps=[{"filter": "denoise"}])
    for options, count in (({"save": "clean"}, 1), ({"strength": "2"}, 1), ({"noise": "random"}, 2)):
        frame = ask("preview", steps=[{"filter": "denoise", **options}])
        assert sum(given is None for *_, given in settled) == count
        if "strength" in options:
            assert snr(stronger, frame["pictures"][1]) > AGREEMENT


def test_zooming_in_and_stepping_to_a_neighbour_compute_nothing(explore, ragged, monkeypatch):
    ask, computed = explore(ragged).ask, calls_of(monkeypatch, Preview, "compute")
    whole = ask("preview", axis=0, index=12, steps=ECED)["pictures"][1]
    zoomed = ask("preview", axis=0, index=12, window=[310, 319, 40, 76], steps=ECED)["pictures"][1]
    np.testing.assert_array_equal(zoomed, whole[10:20, 10:20])
    following = ask("preview", axis=0, index=13, steps=ECED)["pictures"][1]
    assert snr(gf.eced(ragged, time=2).data[13], following) > AGREEMENT
    assert len(computed) == 1


def test_a_large_view_asks_first_and_is_then_computed_in_parts(explore, line, monkeypatch):
    monkeypatch.setitem(previews.UNASKED, "cpu", 20_000)
    monkeypatch.setattr(previews, "_LARGEST", 20_000)
    ask, computed = explore(line).ask, calls_of(monkeypatch, Preview, "compute")
    asked = ask("preview", steps=ECED)
    assert "million samples must be filtered" in asked["question"]
    assert not computed
    assert 16 <= ask("preview", steps=ECED, window=asked["window"])["columns"]["size"] < 200
    frame = ask("preview", steps=ECED, patient=True)
    assert len(computed) > 2
    assert snr(gf.eced(line, time=2).data, frame["pictures"][1]) > AGREEMENT


def test_a_filter_stops_at_its_next_kernel(line):
    kernels = []

    def check():
        kernels.append(None)
        if len(kernels) == 3:
            raise Cancelled

    with pytest.raises(Cancelled):
        gf.eced(line, backend=stoppable(get_backend("cpu"), check))
    gf.eced(line, backend="cpu")
    assert len(kernels) == 3


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"filter": "eced", "time": "much"}, r"step 1 \(eced\): time takes a number, not 'much'"),
        ({"filter": "eced", "time": "-1"}, "time must be a finite number, at least 0"),
        ({"filter": "eced", "sigma": "50 m, 8 ms"}, "does not give the distance between its traces"),
        ({"filter": "ecde"}, "did you mean 'eced'"),
    ],
)
def test_a_mistake_in_a_step_gets_words(explore, line, step, words):
    with pytest.raises(Refused, match=f"400: .*{words}"):
        explore(line).ask("preview", steps=[step])


def test_every_filter_has_controls_whose_defaults_and_ends_are_valid(line):
    described = described_filters(line.geometry, None)
    assert described["filters"]["bandpass"]["start"]["corners"].count("Hz") == 4
    assert described["filters"].keys() == {kind.function.__name__ for kind in METHODS.values()}
    for kind in METHODS.values():
        shown = described["filters"][kind.function.__name__]
        if not any(further["required"] for further in shown["inputs"]) and kind.name != "skeletonize":
            recipe_for([shown["start"]], 0)
        for control in shown["options"]:
            name, option = control["name"], kind.parameters[control["name"]]
            if isinstance(control["default"], str) and control["default"]:
                assert option.precheck(name, option.parse(control["default"])) == option.check(name, option.default)
            for end in ("min", "max") if control.get("slider") else ():
                option.precheck(name, control["slider"][end])
    for name, recipe in described["recipes"].items():
        assert recipe_for(recipe["steps"], len(recipe["steps"]) - 1) == gf.Recipe.load(name)


def test_the_step_that_is_shown_and_the_last_are_saved_under_labels_of_their_own():
    recipe = recipe_for([{"filter": "eced"}, {"filter": "eed", "time": " "}, {"filter": "eced"}], 0)
    assert recipe.steps == [{"filter": "eced", "save": "eced"}, {"filter": "eed"}, {"filter": "eced", "save": "eced_2"}]
