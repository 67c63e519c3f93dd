"""A damaged estimate is refused and a sound one is not, for every filter as soon as it exists."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import METHODS, FilterJob, example_data, vetting

DATA = example_data(2)
FIRST_RELEASE = Path(__file__).with_name("estimates_version_1.jsonl").read_text().splitlines()


def edited(estimate, **numbers):
    return dataclasses.replace(estimate, numbers={**estimate.numbers, **numbers})


@pytest.mark.parametrize("name", sorted(METHODS))
def test_every_number_is_checked(name, monkeypatch):
    example, backend = (
        min(METHODS[name].examples(), key=lambda e: np.size(next(iter(e.arrays.values())))),
        get_backend(),
    )
    job = FilterJob(example.method, {name: np.asarray(array) for name, array in example.arrays.items()})
    sound, specimens = job.settle(backend), [vetting._specimen(job, layered) for layered in (False, True)]
    specimen = specimens[True]
    monkeypatch.setattr(vetting, "_specimen", lambda job, layered: specimens[layered])
    unsigned = job.settle(backend, dataclasses.replace(sound, checksum=None))
    np.testing.assert_equal(job.compute(backend, unsigned), job.compute(backend, sound))
    for key in sound.numbers:
        others = [value for value in (True, 1.5, "text", [1.5], {"a": 1}) if specimen.get(key) is not None]
        kinds = vetting._KINDS
        for wrong in ("false", np.nan, np.inf, *(v for v in others if kinds[type(v)] != kinds[type(specimen[key])])):
            with pytest.raises(ValueError, match=f"estimate is damaged.*{key}"):
                job.settle(backend, edited(sound, **{key: wrong}))


@pytest.mark.parametrize(
    ("function", "numbers", "reason"),
    [
        (gf.denoise, {"spiky": "no"}, "spiky must be true or false"),
        (gf.denoise, {"spiky": None}, "spiky must be true or false"),
        (gf.eced, {"cycle_times": [1, None]}, "each of cycle_times must be a number"),
        (gf.eced, {"cycle_times": [1, -1]}, "cannot be -1"),
        (gf.eced, {"cycle_times": [1e9]}, "cycle_times cannot be"),
        (gf.coherence, {"slopes": {"stretch": 1, "radius": [4, "15"]}}, "slopes.radius"),
        (gf.coherence, {"slopes": {"stretch": 1}}, "lacks 'radius'"),
        (gf.plane_wave_filter, {"similarity_radius": [100_000, 10]}, "similarity_radius cannot be"),
        (gf.interpolate, {"widest_gap": None}, "damaged"),
        (gf.slopes, {"radius": [4]}, "damaged"),
        (gf.balance_spectrum, {"frequencies": [0.1] * 32}, "damaged"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damage_is_named(function, numbers, reason):
    data = DATA * (np.arange(21)[:, None] % 2 == 0) if function is gf.interpolate else DATA
    with pytest.raises(ValueError, match=reason):
        function(data, estimate=edited(gf.estimate(function, data), **numbers))


@pytest.mark.parametrize("text", FIRST_RELEASE, ids=lambda text: json.loads(text)["filter"])
def test_estimates_of_the_first_release_are_taken(text, tmp_path):
    (tmp_path / "e.json").write_text(text)
    result = METHODS[json.loads(text)["filter"]].function(DATA, estimate=tmp_path / "e.json")
    assert np.isfinite(result[0]).all() and np.any(result[0])


def test_an_intact_estimate_needs_no_check(tmp_path, monkeypatch):
    gf.estimate(gf.eced, DATA, rho=(2, 3)).save(tmp_path / "e.json")
    monkeypatch.setattr(vetting, "_specimen", None)
    np.testing.assert_array_equal(gf.eced(DATA, estimate=tmp_path / "e.json"), gf.eced(DATA, rho=(2, 3)))
