"""`remove_footprint`, on stripes whose answer is known."""

import dataclasses

import numpy as np
import pytest

import gpufilt as gf
from benchmarks.survey_noise import footprints, with_shared_noise
from gpufilt.filters.denoising.footprint import striped_example
from gpufilt.synthetic import faulted, noisy, snr

SHAPE = (56, 48, 64)


@pytest.fixture(scope="module")
def cases():
    return {name.split(",")[0]: (clean, data) for name, clean, data in footprints(SHAPE, 81)}


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        ("periodic gain", "obliquely"),
        ("periodic time shift", "along the inlines"),
        ("irregular noise", "along the crosslines"),
    ],
)
def test_each_kind_is_found_and_removed(cases, name, runs):
    clean, data = cases[name]
    estimate = gf.estimate(gf.remove_footprint, data)
    assert estimate.numbers["footprint"]["runs"] == f"running {runs}"
    assert snr(clean, gf.remove_footprint(data, estimate=estimate)) > snr(clean, data) + 6


def test_denoise_removes_it_with_other_noise(cases):
    clean, data = cases["periodic gain"]
    for other in (noisy(clean, 12) - clean, with_shared_noise(clean, 12) - clean):
        assert "footprint" in gf.estimate(gf.denoise, data + other).numbers["summary"]
        assert snr(clean, gf.denoise(data + other)) > snr(clean, gf.denoise(clean + other)) - 4


def test_a_section_loses_its_stripes_of_gain_and_time_shift():
    clean, rng = faulted((300, 300), 82, faults=2).clean, np.random.default_rng(82)
    for carrier in (0.25 * clean, 0.4 * np.gradient(clean, axis=1)):
        data = clean + carrier * rng.standard_normal((300, 1))
        assert snr(clean, gf.remove_footprint(data)) > snr(clean, data) + 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [SHAPE, (200, 256)])
def test_data_without_footprint_are_unchanged(shape, seed):
    clean = faulted(shape, seed, faults=seed + 1).clean
    for data in (clean, noisy(clean, 5), with_shared_noise(clean, 5)):
        np.testing.assert_array_equal(gf.remove_footprint(data), data)


def test_a_straight_fault_along_the_stripes_stays():
    layers = faulted(SHAPE, 83, fold=0.1, faults=0).clean
    broken = np.concatenate([layers[:28], np.roll(layers[28:], 3, axis=-1)])
    gain = 1 + 0.1 * np.random.default_rng(83).standard_normal((SHAPE[0], 1, 1))
    assert gf.estimate(gf.remove_footprint, noisy(broken, 20)).numbers["footprint"] is None
    result = gf.remove_footprint(broken * gain)
    assert snr(broken, result) > snr(broken, broken * gain)
    step, found = broken[28] - broken[27], result[28] - result[27]
    assert np.sum(step * found) / np.sum(step**2) > 0.85


def test_strength_scale_offset_and_dead_traces(cases):
    clean, data = cases["periodic gain"]
    result = gf.remove_footprint(data)
    np.testing.assert_allclose(gf.remove_footprint(data, strength=0.5), (data + result) / 2, atol=1e-5)
    assert snr(result, gf.remove_footprint(data * np.float32(1e-20)) * 1e20) > 60
    assert snr(result, gf.remove_footprint(data + 50) - 50) > 30
    holed = data * (np.random.default_rng(0).random((*SHAPE[:2], 1)) > 0.05)
    found = gf.remove_footprint(holed)
    assert not found[holed == 0].any()
    assert snr(clean, found, holed != 0) > snr(clean, result) - 2


@pytest.mark.parametrize("damage", [{"wavenumbers": [10**6]}, {"shares": [2.0]}, {"chance": []}])
def test_a_damaged_pattern_is_refused(damage):
    data = striped_example(3)
    estimate = gf.estimate(gf.remove_footprint, data)
    numbers = {
        **estimate.numbers,
        "footprint": {**estimate.numbers["footprint"], "wavenumbers": [5], "shares": [1], **damage},
    }
    with pytest.raises(ValueError, match="damaged"):
        gf.remove_footprint(data, estimate=dataclasses.replace(estimate, numbers=numbers))


def test_the_stripes_of_a_real_cube_go(shared_data):
    cube = np.load(shared_data / "field" / "cube_penobscot_footprint.npy")[:128, :96]
    before, after = (
        np.diff(u[..., :12].reshape(8, 16, 96, -1).mean(axis=1), axis=1) for u in (cube, gf.remove_footprint(cube))
    )
    assert after.std() < 0.35 * before.std()
