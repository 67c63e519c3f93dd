"""`denoise` on noise that neighbouring traces share."""

import dataclasses
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from benchmarks.survey_noise import kept, look_alikes, with_shared_noise
from gpufilt.backends import get_backend
from gpufilt.engine import FilterJob
from gpufilt.engine.tiles import tile_of, within
from gpufilt.filters.denoising import cells, scales
from gpufilt.filters.denoising.automatic import Denoise
from gpufilt.synthetic import faulted, noisy, plane_wave, snr

SECTION, VOLUME = (160, 128), (40, 36, 64)


@pytest.fixture(scope="module", params=[SECTION, VOLUME], ids=["2d", "3d"])
def clean(request):
    return faulted(request.param, seed=71, faults=1).clean


@pytest.fixture(scope="module")
def data(clean):
    return with_shared_noise(clean, 4)


@pytest.fixture(scope="module")
def result(data):
    return gf.denoise(data)


def striped(shape, stripes):
    gain = 1 + stripes * np.cos(2 * np.pi * np.indices(shape)[0] / 3.3)
    return with_shared_noise(faulted(shape, 76, fold=0.2, faults=0).clean * gain, 5)


def test_it_beats_every_gaussian_and_the_cautious_filter(clean, data, result):
    from scipy import ndimage

    blurs = [ndimage.gaussian_filter(data, [s] * (data.ndim - 1) + [t]) for s in (0.5, 1, 1.5, 2) for t in (0, 0.7)]
    assert snr(clean, result) > max(snr(clean, other) for other in (*blurs, gf.denoise(data, noise="random"))) + 2


def test_swings_go():
    clean, rng = faulted(SECTION, 72, fold=0.3, faults=1).clean, np.random.default_rng(72)
    x, t = np.indices(SECTION)
    swings = np.zeros(SECTION)
    for centre, apex, amplitude in rng.uniform((-20, 0, -1), (180, 200, 1), (200, 3)):
        phase = (0.1 * np.pi * (t - apex + (x - centre) ** 2 / 70)) ** 2
        swings += amplitude * (1 - 2 * phase) * np.exp(-phase - ((x - centre) / 70) ** 4)
    assert snr(clean, gf.denoise(clean + swings * 0.6 / swings.std())) > 4.4 + 3


def test_a_level_that_changes_is_followed(clean):
    level = np.geomspace(0.1, 1, len(clean)).reshape(-1, *[1] * (clean.ndim - 1))
    data = clean + (with_shared_noise(clean, 0) - clean) * level
    result = gf.denoise(data)
    quiet, loud = (np.broadcast_to(where, clean.shape) for where in (level < 0.15, level > 0.6))
    assert snr(clean, result, quiet) > snr(clean, data, quiet)
    assert snr(clean, result, loud) > snr(clean, data, loud) + 3


def test_pure_noise_goes(clean, data):
    assert gf.denoise(data - clean).std() < 0.25 * (data - clean).std()


@pytest.mark.parametrize("shape", [(192, 128), (64, 24, 64)], ids=["2d", "3d"])
def test_features_that_look_like_noise_stay(shape):
    found = {name: kept(data, feature) for name, data, feature in look_alikes(shape, 73)}
    assert {name: share for name, share in found.items() if share < 0.75} == {}


@pytest.mark.parametrize("slope", [1, 2])
def test_steep_layers_are_not_taken_for_swings(slope):
    flat = faulted((96, 360), 74, fold=0.1, faults=0).clean
    steep = np.array([trace[slope * n :][:128] for n, trace in enumerate(flat)])
    assert snr(steep, gf.denoise(with_shared_noise(steep, 6))) > 6 + 3


def test_erratic_noise_does_not_leak(clean, data, result):
    loud, where = data.copy(), np.ones(data.shape, bool)
    loud[20, ..., 30], where[20] = 300, False
    loud[(9,) * (data.ndim - 1)] = 50 * np.random.default_rng(0).standard_normal(data.shape[-1])
    assert snr(clean, gf.denoise(loud), where) > snr(clean, result, where) - 0.5


def test_missing_samples_stay_and_cost_little(clean, data, result):
    holed = data.copy()
    holed[np.random.default_rng(0).random(data.shape[:-1]) < 0.1] = 0
    holed[:12, ..., :20] = 0
    found, live = gf.denoise(holed), holed != 0
    assert not found[~live].any()
    assert snr(clean, found, live) > snr(clean, result, live) - 1


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (-1e20, 0), (1, 100)])
def test_amplitudes_have_no_unit_sign_or_offset(data, result, scale, offset):
    assert snr(result, (gf.denoise(data * np.float32(scale) + offset) - offset) / scale) > (30 if offset else 70)


def test_strength_sets_how_much_is_removed(data):
    estimate = gf.estimate(gf.denoise, data)
    removed = [np.std(data - gf.denoise(data, strength=s, estimate=estimate)) for s in (0, 0.1, 0.5, 1, 2, 4)]
    assert removed[0] == 0
    assert removed[1] < 0.2 * removed[3]
    assert np.all(np.diff(removed) > 0)


def test_a_guide_and_a_mask_are_obeyed(clean, data, result):
    assert snr(clean, gf.denoise(data, guide=-5 * clean)) > snr(clean, result)
    mask = np.indices(data.shape)[0] < 10
    np.testing.assert_allclose(gf.denoise(data, mask=mask), np.where(mask, result, data), atol=1e-5)


def test_the_estimate_says_what_was_found(clean, data, result):
    found = gf.estimate(gf.denoise, data).numbers
    assert found["shared_noise"]["share"] == pytest.approx((data - result).std() / data.std(), rel=0.1)
    assert "neighbouring traces share, mostly" in found["summary"]
    assert f"({found['shared_noise']['share']:.0%})" in found["summary"]
    assert gf.estimate(gf.denoise, noisy(clean, 5)).numbers["summary"].startswith("Found random noise")


@pytest.mark.parametrize("kind", ["white", "band", "spiky", "varying"])
def test_random_noise_goes_to_the_cautious_filter(clean, kind):
    data = noisy(clean, 5, kind)
    np.testing.assert_array_equal(gf.denoise(data), gf.denoise(data, noise="random"))


def test_an_estimate_of_the_first_release_repeats_its_result():
    stored = json.loads(Path(__file__).with_name("first_release.json").read_text(encoding="utf-8"))
    data = with_shared_noise(faulted((96, 96), 75, faults=1).clean, 4)
    found = gf.denoise(data, estimate=gf.Estimate(**stored["estimate"]))
    np.testing.assert_allclose(found[::19, ::19], stored["samples"], atol=1e-3)
    assert snr(found, gf.denoise(data)) < 15


def test_an_unknown_network_is_named(data):
    estimate = gf.estimate(gf.denoise, data)
    numbers = {**estimate.numbers, "shared_noise": {**estimate.numbers["shared_noise"], "network": "denoise-2d-99"}}
    with pytest.raises(ValueError, match="no network 'denoise-2d-99'"):
        gf.denoise(data, estimate=dataclasses.replace(estimate, numbers=numbers))


@pytest.mark.parametrize(
    ("shape", "tile"), [((400, 240), (197, 0)), ((160, 24, 32), (75, 0, 0)), ((24, 24, 330), (0, 0, 163))]
)
@pytest.mark.parametrize("stripes", [0, 0.4])
def test_a_tile_matches_the_whole(shape, tile, stripes):
    job, backend = FilterJob(Denoise(), {"data": striped(shape, stripes)}), get_backend()
    estimate = job.settle(backend)
    assert estimate.numbers["shared_noise"]
    assert bool(estimate.numbers["footprint"]) == bool(stripes)
    core = tuple(slice(start, start + 8 if start else n) for start, n in zip(tile, shape, strict=True))
    box = tile_of(core, shape, job.needs(estimate)).padded
    assert snr(job.compute(backend, estimate)[0][core], job.compute(backend, estimate, box)[0][within(core, box)]) > 55


@pytest.mark.parametrize("shape", [(360, 384), (48, 48, 96)])
@pytest.mark.parametrize("stripes", [0, 0.4])
def test_the_declared_memory_is_enough(shape, stripes):
    data = striped(shape, stripes)
    data[5:12, ..., :9] = np.nan
    job, backend = FilterJob(Denoise(), {"data": data}), get_backend()
    estimate = job.settle(backend)
    tracemalloc.start()
    try:
        job.compute(backend, estimate)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (peak - 2**20) / data.nbytes <= job.needs(estimate).memory


@pytest.mark.parametrize("shape", [(12, 3), (13, 9), (70, 2), (2, 13, 5), (12, 12, 12), (33, 2, 21)])
def test_any_small_shape_takes_an_estimate_with_shared_noise(shape):
    model = with_shared_noise(faulted({2: (64, 64), 3: (20, 20, 32)}[len(shape)], faults=0).clean, 3)
    data = np.random.default_rng(0).standard_normal(shape)
    for estimate in (None, gf.estimate(gf.denoise, model)):
        assert np.linalg.norm(gf.denoise(data, estimate=estimate)) < 1.1 * np.linalg.norm(data)


@pytest.mark.parametrize("shape", [(19, 37), (7, 10, 21)])
def test_the_bands_of_the_parts_add_up_to_the_data(backend, shape):
    rng, device = np.random.default_rng(0), get_backend(backend)
    u, slopes = (device.asarray(rng.standard_normal(size)) for size in (shape, (len(shape) - 1, *shape)))
    total = device.zeros(shape)
    shares = device.asarray(np.ones(cells.empty(device, u, 1 + cells.BANDS).shape))
    for part in scales.parts_of(device, u, None, slopes):
        if part.base is None:
            cells.add_shares(device, part, shares, 1, total)
    np.testing.assert_allclose(device.to_host(total), device.to_host(u), atol=1e-5)


@pytest.mark.parametrize("slopes", [(1.3,), (-0.6, 0.9)])
def test_a_plane_wave_is_all_in_the_longest_part(slopes):
    device, wave = get_backend(), plane_wave((40,) * len(slopes) + (128,), slopes, 0.08)
    given = device.asarray([np.full(wave.shape, slope) for slope in slopes])
    longest = scales.layer_average(device, device.asarray(wave), None, given, scales.LEVELS)
    assert snr(wave[..., 40:-40], longest[..., 40:-40]) > 55
