import json
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import example_data
from gpufilt.synthetic import faulted, noisy, snr

DATA = example_data(2)


@pytest.mark.parametrize("function", [gf.eced, gf.ced, gf.perona_malik, gf.multiscale_diffusion, gf.linear_diffusion])
def test_a_saved_estimate_gives_the_same_result(function, tmp_path):
    estimate = gf.estimate(function, DATA)
    estimate.save(tmp_path / "e.json")
    assert gf.Estimate.load(tmp_path / "e.json") == estimate
    np.testing.assert_array_equal(function(DATA, estimate=tmp_path / "e.json"), function(DATA))
    assert [path.name for path in tmp_path.iterdir()] == ["e.json"]


def test_an_estimate_carries_its_options_and_refuses_others():
    options = {"time": 8, "rho": (2, 3), "contrast": np.inf}
    estimate = gf.estimate(gf.eced, DATA, **options)
    np.testing.assert_array_equal(gf.eced(DATA, estimate=estimate), gf.eced(DATA, **options))
    np.testing.assert_array_equal(gf.eced(DATA, estimate=estimate, **options), gf.eced(DATA, **options))
    with pytest.raises(ValueError, match=r"made with time=8\.0, not 4\.0"):
        gf.eced(DATA, time=4, estimate=estimate)
    with pytest.raises(ValueError, match="for eced, not for ced"):
        gf.ced(DATA, estimate=estimate)
    with pytest.raises(ValueError, match="made on 2-D"):
        gf.eced(example_data(3), estimate=gf.estimate(gf.eced, DATA))


def test_the_numbers_are_used_and_can_be_seen():
    estimate = gf.estimate(gf.eced, DATA)
    assert "contrast_over_local_rms: 0.1" in str(estimate)
    raised = gf.Estimate("eced", 2, estimate.options, {**estimate.numbers, "contrast_over_local_rms": 1e6})
    np.testing.assert_allclose(gf.eced(DATA, estimate=raised), gf.eced(DATA, contrast=np.inf), atol=1e-6)
    with pytest.raises(ValueError, match="lacks 'cycle_times'"):
        gf.eced(DATA, estimate=gf.Estimate("eced", 2, {}, {}))


def test_version_1_still_opens():
    stored = gf.Estimate.load(Path(__file__).with_name("estimate_version_1.json"))
    assert snr(gf.eced(DATA, time=2, preserve_faults=True), gf.eced(DATA, estimate=stored)) > 60


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "upgrade gpufilt"), ({"format": "other"}, "not a gpufilt estimate"), ({"numbers": 1}, "damaged")],
)
def test_a_foreign_file_is_refused(change, message, tmp_path):
    path = tmp_path / "e.json"
    path.write_text(json.dumps({**json.loads(gf.estimate(gf.eced, DATA).to_json()), **change}))
    with pytest.raises(ValueError, match=message):
        gf.Estimate.load(path)
    path.write_bytes(b"\xff\x00 binary")
    with pytest.raises(ValueError, match="not JSON"):
        gf.Estimate.load(path)


def test_estimate_takes_a_filter():
    with pytest.raises(ValueError, match=r"such as gpufilt\.eced"):
        gf.estimate(DATA)


def test_samples_find_a_small_live_part_of_a_large_survey():
    patch = noisy(faulted((20, 20, 64)).clean, 5)
    survey = np.zeros((300, 300, 64), np.float32)
    survey[270:290, 5:25] = patch
    found, alone = (gf.estimate(gf.eced, data).numbers["contrast_over_local_rms"] for data in (survey, patch))
    assert found == pytest.approx(alone, rel=0.1)
