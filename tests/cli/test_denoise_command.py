"""`gpufilt denoise` and `gpufilt remove-footprint` give what Python does, and say what they found."""

import json
from pathlib import Path

import numpy as np

import gpufilt as gf
from benchmarks.survey_noise import with_shared_noise
from gpufilt.batch import pictures
from gpufilt.denoising.footprint import striped_example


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
