"""`gpufilt denoise` and `gpufilt remove-footprint` give what Python does, and say what they found."""

import json
from pathlib import Path

import numpy as np

import gpufilt as gf
from benchmarks.survey_noise import with_shared_noise
from gpufilt.batch import pictures
from gpufilt.filters.denoising.footprint import striped_example
from gpufilt.io import read_provenance


def test_the_kind_of_noise_is_chosen_and_told(gpufilt, monkeypatch):
    data = with_shared_noise(gf.synthetic.faulted((64, 64), faults=0).clean, 4)
    np.save("in.npy", data)
    titles, draw = [], pictures.qc_sections
    monkeypatch.setattr(pictures, "qc_sections", lambda *a, **more: titles.append(more["title"]) or draw(*a, **more))
    gpufilt("denoise in.npy auto.npy --qc qc.png --save-estimate found.json")
    gpufilt("denoise in.npy random.npy --noise-kind random --noise removed.npy")
    for kind in ("auto", "random"):
        np.testing.assert_allclose(np.load(f"{kind}.npy"), gf.denoise(data, noise=kind), atol=1e-5)
    summary = json.loads(Path("found.json").read_text())["numbers"]["summary"]
    assert "neighbouring traces share" in summary
    assert summary in " ".join(titles[0].split())


def test_footprint_is_removed_alone(gpufilt):
    np.save("in.npy", data := striped_example(3))
    gpufilt("remove-footprint in.npy out.npy")
    np.testing.assert_allclose(np.load("out.npy"), gf.remove_footprint(data), atol=1e-5)
    assert np.std(np.load("out.npy") - data) > 0.1


def test_a_run_with_the_defaults_is_recorded_as_the_first_release_did(gpufilt):
    """Or else that release's unfinished runs would start afresh."""
    np.save("in.npy", striped_example(2))
    for name, flags, more in (("auto", "", {}), ("random", "--noise-kind random", {"noise": "random"})):
        gpufilt(f"denoise in.npy {name}.npy {flags}")
        assert read_provenance(f"{name}.npy")["parameters"]["options"] == {"strength": 1, "time_window": None, **more}
