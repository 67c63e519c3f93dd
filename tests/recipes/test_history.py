"""`gpufilt info` tells how a file was made, and prints a recipe that makes it again."""

import contextlib
import json
import random
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.cli.origin import origin, recipe_text
from gpufilt.engine.recipes.recipe import shipped
from gpufilt.synthetic import faulted, noisy


@pytest.fixture
def survey(gpufilt):
    gf.write("in.sgy", noisy(faulted((30, 48)).clean, 8), interval=4)
    return gf.read("in.sgy")


def repeated(gpufilt, path, flags=""):
    """The steps of a file's recipe, and the files that running it gives."""
    Path("again.toml").write_text(gpufilt(f"info {path} --recipe").out)
    gpufilt(f"run again.toml in.sgy --out again {flags}")
    return gf.Recipe.load("again.toml").steps, {file.stem: gf.read(file).data for file in Path("again").glob("*.sgy")}


def test_commands_and_python_make_one_history(gpufilt, survey):
    gpufilt("bandpass in.sgy a.sgy --corners 4Hz,8Hz,50Hz,70Hz")
    gf.write("b.rsf", gf.eced(gf.read("a.sgy"), time=1, preserve_faults=True))
    gpufilt("slopes in.sgy s.sgy")
    gpufilt("coherence b.rsf c.sgy --slopes s.sgy --half-height 12ms")
    lines = [" ".join(line.split()) for line in gpufilt("info c.sgy").out.splitlines()]
    assert lines[lines.index("made from in.sgy (30 x 48 samples)") + 1 :][:3] == [
        "step 1 bandpass with corners 4Hz, 8Hz, 50Hz, 70Hz",
        "step 2 eced with preserve_faults true; time 1",
        "step 3 coherence with half_height 12ms; slopes from the survey through (slopes: its slopes crossline)",
    ]
    steps, files = repeated(gpufilt, "c.sgy")
    assert [step["filter"] for step in steps] == ["bandpass", "eced", "slopes", "coherence"]
    assert np.array_equal(files["in_coherence"], gf.read("c.sgy").data)


def test_a_recipe_comes_back_from_its_output(gpufilt, survey):
    steps = [
        {"filter": "linear_diffusion", "name": "linear_diffusion"},
        {"filter": "orthogonalize", "noise": "linear_diffusion.removed"},
        {"filter": "interpolate", "factor": 2},
        {"filter": "total_energy", "slopes": 0.5, "save": "my-energy"},
    ]
    Path("r.toml").write_text(gf.Recipe(steps).to_toml())
    gpufilt("run r.toml in.sgy --out out --time-range 20:160")
    assert (
        "gpufilt run RECIPE in.sgy --out DIR --time-range 20:160" in gpufilt("info out/in_my-energy.sgy --recipe").out
    )
    again, files = repeated(gpufilt, "out/in_my-energy.sgy", "--time-range 20:160")
    assert again == steps and np.array_equal(files["in_my-energy"], gf.read("out/in_my-energy.sgy").data)


def test_further_results_and_what_was_removed(gpufilt, survey):
    gpufilt("linear-diffusion in.sgy a.sgy --noise n.sgy")
    assert np.array_equal(repeated(gpufilt, "n.sgy")[1]["in_removed"], gf.read("n.sgy").data)
    gpufilt("faults in.sgy f.sgy --method scan")
    gpufilt("skeletonize f.sgy thin.sgy")
    steps, files = repeated(gpufilt, "thin_dip.sgy")
    assert len(steps) == 2 and np.array_equal(files["in_skeletonize_dip"], gf.read("thin_dip.sgy").data)


def test_what_no_recipe_can_repeat_is_said(gpufilt, survey):
    gf.write("other.sgy", survey.data[::-1], like=survey)
    smooth = gf.linear_diffusion(survey)
    made = {
        "took its guide from other.sgy": gf.implicit_smoothing(survey, guide=gf.read("other.sgy")),
        "took its live from an array": gf.linear_diffusion(survey, live=survey.data > -1),
        "confined between horizons": gf.between_horizons(gf.linear_diffusion, survey, 10, 30),
        "only a part of the result before it": gf.linear_diffusion(smooth.crop(np.s_[:10])),
        "has no record of any filter": survey,
    }
    for message, volume in made.items():
        gf.write("out.sgy", volume, overwrite=True)
        ran = gpufilt("info out.sgy --recipe", code=1)
        assert message in ran.err and not ran.out


def test_a_damaged_history_gives_words_and_no_traceback(gpufilt, survey):
    gf.write("out.sgy", gf.total_energy(gf.linear_diffusion(survey), slopes=gf.slopes(survey)))
    sidecar, rng = Path("out.sgy.gpufilt.json"), random.Random(1)
    text = sidecar.read_text()
    for _ in range(80):
        record = json.loads(text)
        step = record["history"][1]
        table = rng.choice([step, step["origins"], step["origins"]["slopes"], record["history"][0]])
        table[rng.choice(list(table))] = rng.choice([None, 3, -1, "x\n[[step]]", [1], {"a": 1}])
        sidecar.write_text(json.dumps(record))
        volume = gf.read("out.sgy")
        assert "made by" in dict(origin(volume, record))
        with contextlib.suppress(ValueError):
            assert recipe_text(volume, record).count("\n[[step]]\n") <= 4


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_recipe_can_be_printed_and_needs_no_geometry(gpufilt, name):
    Path("mine.toml").write_text(gpufilt(f"recipe {name}").out)
    recipe = gf.Recipe.load(name)
    assert gf.Recipe.load("mine.toml") == recipe and recipe.description in gpufilt("recipe").out
    assert all(step["preserve_faults"] for step in recipe.steps if step["filter"] == "eced")
    np.save("in.npy", noisy(faulted((32, 48)).clean, 8))
    gpufilt(f"run {name} in.npy --out out")
    assert all(Path(f"out/in_{step['save']}.npy").exists() for step in recipe.steps if "save" in step)


def test_an_unknown_recipe_gets_a_suggestion(gpufilt):
    assert "did you mean 'faults'" in gpufilt("recipe fault", code=1).err
    assert "did you mean 'clean'" in gpufilt("run claen in.sgy --out out", code=1).err
