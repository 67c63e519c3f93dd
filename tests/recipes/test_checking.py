"""Reading and checking recipes, before any survey is known."""

import random

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import METHODS

EXAMPLE = """\
[[step]]
filter = "bandpass"
corners = ["4 Hz", "8 Hz", "50 Hz", "70 Hz"]

[[step]]
filter = "denoise"
save = "clean"

[[step]]
filter = "coherence"
save = "coherence"
"""
STEPS = [
    {"filter": "bandpass", "corners": ["4 Hz", "8 Hz", "50 Hz", "70 Hz"]},
    {"filter": "denoise", "save": "clean"},
    {"filter": "coherence", "save": "coherence"},
]
WORDS = """0 1 -1 2 3.5 1e400 nan inf true "" "x" "a" "a.dip" "input" "8Hz" "50m" "24ms" "1e300m" "1e-300ms" "auto" []
[1] [1,2] [0.1,0.2,0.3,0.4] ["50m","8ms"] ["1ms",2] [[1],[2,3]] [true,"x"] {a=1} 2020-01-01 07:30:00"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "r.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return gf.Recipe.load(tmp_path / "r.toml")

    return load


@pytest.mark.parametrize("saved", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n")])
def test_a_file_gives_its_steps(load, saved):
    assert load(saved(EXAMPLE)).steps == STEPS


def test_a_recipe_is_written_as_people_write_it(load):
    assert gf.Recipe(STEPS).to_toml() == f"version = 1\n\n{EXAMPLE}"
    steps = [{"filter": gf.eced, "sigma": np.array([1.0, 2.0]), "time": np.int64(3), "contrast": None, "save": "ø-1"}]
    recipe = gf.Recipe(steps, 'a "quoted",\n    [\n    text')
    again = load(recipe.to_toml())
    assert again == recipe and again.description == recipe.description
    assert again.steps == [{"filter": "eced", "sigma": [1.0, 2.0], "time": 3, "save": "ø-1"}]


def test_the_steps_are_a_copy():
    recipe = gf.Recipe(STEPS)
    recipe.steps[0]["corners"].pop()
    assert recipe.steps == STEPS


@pytest.mark.parametrize("name", ["detect_faults", "faults", "remove-footprint", "remove_footprint"])
def test_filters_go_by_both_their_names(name):
    assert gf.Recipe([{"filter": name}]).steps == [{"filter": name}]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"filter": "denoize"}, "step 3: there is no filter 'denoize'; did you mean 'denoise'"),
        ({"filter": "os.system"}, "step 3: there is no filter 'os.system'; the filters are .*eced"),
        ({"fliter": "eced"}, "step 3: it needs a filter.*not 'fliter'"),
        (
            {"filter": "denoise", "strenght": 2},
            r"step 3 \(denoise\): it has no option 'strenght'; did you mean 'strength'",
        ),
        ({"filter": "eced", "preserve-faults": True}, "did you mean 'preserve_faults'"),
        ({"filter": "eced", "time": -1}, r"step 3 \(eced\): time must be"),
        ({"filter": "eced", "time": {"a": 1}}, "time must be a number, text"),
        (
            {"filter": "coherence", "radius": "50 Hz"},
            'radius must be a bare number, or a number and a unit such as "50 m"',
        ),
        ({"filter": "eced", "sigma": ["50 ms", "8 ms"]}, "a time is no distance between traces"),
        ({"filter": "coherence", "adaptive": True, "half_height": "8 ms"}, "finds its own half_height"),
        ({"filter": "bandpass"}, "needs its four corners"),
        (
            {"filter": "eced", "input": "claen"},
            "input = 'claen' names no result of an earlier step; did you mean 'clean'",
        ),
        ({"filter": "eced", "input": "self", "name": "self"}, "names no result of an earlier step"),
        ({"filter": "eced"}, r'step 2 \(slopes\) gives several volumes; .* input = "dips.inline"'),
        ({"filter": "coherence", "input": "clean", "slopes": "clean"}, "must name a step that gives slopes"),
        ({"filter": "coherence", "input": "clean", "slopes": "dips"}, "must be in samples per trace"),
        ({"filter": "skeletonize", "input": "clean"}, "it needs dip"),
        ({"filter": "eced", "input": "clean", "name": "dips"}, r"step 2 \(slopes\) is called 'dips' already"),
        ({"filter": "eced", "input": "clean", "save": "Clean"}, r"step 1 \(denoise\) saves 'Clean' already"),
        ({"filter": "eced", "input": "clean", "format": "zar"}, "did you mean 'zarr'"),
        ({"filter": "coherence", "input": "clean", "save_removed": "x"}, "a filter that removes something"),
        *(
            ({"filter": "eced", "save": label}, "save must be a label|name of the survey")
            for label in ("../x", "/tmp/x", "a/b", "a\\b", "..", "", "a\n", "c:", "x" * 65, 1, "input")
        ),
    ],
)
def test_a_mistake_names_its_step(step, message):
    before = [{"filter": "denoise", "save": "clean"}]
    before += [{"filter": "slopes", "name": "dips", "unit": "degrees", "velocity": 2000}]
    with pytest.raises(ValueError, match=message) as caught:
        gf.Recipe([*before, step])
    assert str(caught.value).startswith("step 3")


def test_quantities_of_unusual_surveys_pass():
    gf.Recipe([{"filter": "bandpass", "corners": ["1 kHz", "2 kHz", "6 kHz", "8 kHz"]}])
    gf.Recipe([{"filter": "bandpass", "corners": ["1 /km", "2 /km", "30 /km", "40 /km"]}])
    gf.Recipe([{"filter": "interpolate", "max_gap": "0.5 m"}, {"filter": "eced", "sigma": ["5 m", "3 m"]}])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("version = 2\nnew = 1\n" + EXAMPLE, "a recipe of version 2, and this release reads up to 1; upgrade"),
        ('version = "1"\n' + EXAMPLE, "version must be a whole number"),
        (EXAMPLE.replace("[[step]]", "[[steps]]"), "no key 'steps'; did you mean 'step'"),
        ('[step]\nfilter = "eced"', r"each begins with the line \[\[step\]\]"),
        ("", "one or more steps"),
        ("[[step]]\nfilter = “eced”", "not valid TOML.*line 2.*straight quotes"),
        (EXAMPLE.encode("utf-16"), "text in UTF-8, and this file is not"),
        ("#" * 2**21, "larger than 1 MB"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ('[[step]]\nfilter = "eced"\n' * 101, "100 steps at most"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_in_words(load, content, message):
    with pytest.raises(ValueError, match=f"r.toml: .*{message}"):
        load(content)


def test_only_value_errors_come_out_of_any_file(load):
    rng = random.Random(0)
    values = [*WORDS.split(), "9" * 400]
    accepted = 0
    for _ in range(600):
        lines = []
        for kind in rng.choices(list(METHODS.values()), k=rng.randint(1, 2)):
            keys = [*kind.parameters, *(i.name for i in kind.inputs), "input", "save", "name", "format", "save_removed"]
            lines += [
                "[[step]]",
                f'filter = "{kind.name}"' if rng.random() < 0.97 else f"filter = {rng.choice(values)}",
            ]
            lines += [f"{key} = {rng.choice(values)}" for key in rng.sample(keys, rng.randint(0, 2))]
        content = bytearray("\n".join(lines).encode())
        for _ in range(rng.choice([0, 0, 0, 3])):
            content[rng.randrange(len(content))] = rng.randrange(256)
        try:
            recipe = load(bytes(content))
        except ValueError:
            continue
        accepted += 1
        assert load(recipe.to_toml()).to_toml() == recipe.to_toml()
    assert accepted > 50
