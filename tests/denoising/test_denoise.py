"""What `denoise` promises, on models whose answer is known."""

import dataclasses

import numpy as np
import pytest

import gpufilt as gf
from benchmarks import cases, peers
from gpufilt.backends import get_backend
from gpufilt.engine import FilterJob, example_data
from gpufilt.engine.tiles import tile_of, within
from gpufilt.filters.denoising.automatic import Denoise
from gpufilt.synthetic import faded, faulted, noisy, plane_wave, snr, unconformity

SECTION, VOLUME = (160, 128), (40, 36, 64)


@pytest.fixture(scope="module", params=[SECTION, VOLUME], ids=["2d", "3d"])
def clean(request):
    return faulted(request.param, seed=21, faults=1).clean


@pytest.fixture(scope="module")
def section():
    return faulted(SECTION, seed=22, faults=2).clean


def test_beats_every_tuned_peer_on_the_ten_cases():
    leads = np.array(
        [
            np.subtract(cases.score(model, gf.denoise(data)), (peers.best(name)[1], peers.best(name, "fault_snr")[1]))
            for name, model, data in cases.cases()
        ]
    )
    assert leads[:, 0].min() > 0
    assert leads[:, 0].mean() > 1
    assert leads[:, 1].mean() > 0


@pytest.mark.parametrize(
    ("model", "frequency"),
    [
        (lambda: faulted(SECTION, 23, frequency=0.05, faults=2), 0.05),
        (lambda: faulted(SECTION, 24, frequency=0.18, faults=2), 0.18),
        (lambda: faulted(SECTION, 25, fold=1.5, faults=2), 0.1),
        (lambda: unconformity(SECTION, 26), 0.1),
    ],
    ids=["low", "high", "steep", "unconformity"],
)
def test_gains_on_other_geology(model, frequency):
    truth = model().clean
    for kind in ("white", "band"):
        assert snr(truth, gf.denoise(noisy(truth, 3, kind, frequency=frequency))) > 3 + 7


def test_weak_deep_reflectors_gain_as_much_as_strong_ones(section):
    fade = np.geomspace(1, 0.1, section.shape[-1]).astype(np.float32)
    data = noisy(section, 5)
    assert snr(section, gf.denoise(data * fade) / fade) > snr(section, gf.denoise(data)) - 1


@pytest.mark.parametrize("shape", [(120, 96), (32, 32, 64)])
def test_noise_whose_spectrum_falls_with_depth(shape):
    truths = [faulted(shape, 30, frequency, faults=1).clean for frequency in (0.18, 0.06)]
    parts = [
        noisy(truth, 3, "band", frequency=frequency) for truth, frequency in zip(truths, (0.18, 0.06), strict=True)
    ]
    together = np.split(gf.denoise(np.concatenate(parts, axis=-1)), 2, axis=-1)
    for truth, part, result in zip(truths, parts, together, strict=True):
        assert snr(truth, result) > snr(truth, gf.denoise(part)) - 1.5


def test_fading_signal_in_steady_noise():
    truth = faded(faulted(SECTION, 27, faults=2)).clean
    assert snr(truth, gf.denoise(noisy(truth, 5))) > 14


@pytest.mark.parametrize("shape", [SECTION, VOLUME])
@pytest.mark.parametrize("fold", [0.5, 2])
def test_clean_data_come_back(shape, fold):
    truth = faulted(shape, 28, fold=fold, faults=2).clean
    assert snr(truth, gf.denoise(truth)) > 30


@pytest.mark.parametrize("slope", [0, 1, 2, 3])
def test_steep_layers_are_followed(slope):
    wave = plane_wave((96, 128), slope)
    assert snr(wave, gf.denoise(wave)) > 40
    assert snr(wave, gf.denoise(noisy(wave, 5))) > 18


def test_densely_faulted_clean_data_come_back():
    for shape in ((64, 64), (128, 128), (32, 32, 32)):
        truth = faulted(shape, 3, fold=1, faults=4).clean
        assert snr(truth, gf.denoise(truth)) > 30


def test_crossing_events_both_stay():
    waves = plane_wave((96, 128), 1, 0.1) + plane_wave((96, 128), -0.5, 0.13)
    assert snr(waves, gf.denoise(waves)) > 24
    assert snr(waves, gf.denoise(noisy(waves, 10))) > 13


def test_nearly_clean_data_improve(clean):
    assert snr(clean, gf.denoise(noisy(clean, 30))) > 32


def test_amplitudes_are_kept(clean):
    result = gf.denoise(noisy(clean, 10))
    peaks = abs(clean) > 1.5
    assert np.mean(result[peaks] / clean[peaks]) == pytest.approx(1, abs=0.03)
    assert np.sum(result * clean) / np.sum(clean**2) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("height", [30, 1e6])
def test_a_lone_spike_goes_without_a_trace(clean, height):
    data = noisy(clean, 10)
    spiked = data.copy()
    spiked[tuple(n // 2 for n in data.shape)] = height
    assert snr(clean, gf.denoise(spiked)) > snr(clean, gf.denoise(data)) - 1


def test_noisy_traces_are_mended(section):
    data = noisy(section, 10)
    data[7::23] = noisy(section, -15, "band")[7::23]
    assert snr(section, gf.denoise(data)) > 17


def test_missing_samples_stay_and_cost_little(clean):
    data = noisy(clean, 5)
    holed = data.copy()
    holed[np.random.default_rng(0).random(data.shape[:-1]) < 0.1] = 0
    holed[:12, ..., :20] = 0
    holed[20, ..., 30] = np.nan
    live = (holed != 0) & ~np.isnan(holed)
    result = gf.denoise(holed)
    np.testing.assert_array_equal(result[~live], holed[~live])
    assert snr(clean, result, live) > snr(clean, gf.denoise(data), live) - 1.5


def test_strength_sets_how_much_is_removed(section):
    data = noisy(section, 5)
    removed = [np.std(data - gf.denoise(data, strength=strength)) for strength in (0, 0.3, 0.6, 1, 2, 4)]
    assert removed[0] == 0
    assert np.all(np.diff(removed) > 0)


def test_mask_and_window_limit_the_change(section):
    data = noisy(section, 5)
    full = gf.denoise(data)
    mask = np.zeros(data.shape, np.float32)
    mask[:50], mask[50:60] = 1, 0.5
    np.testing.assert_allclose(gf.denoise(data, mask=mask), data + mask * (full - data), atol=1e-5)
    np.testing.assert_array_equal(gf.denoise(data, mask=mask > 0)[60:], data[60:])
    part = gf.denoise(data, time_window=(30, 90))
    np.testing.assert_array_equal(np.delete(part, np.s_[30:90], -1), np.delete(data, np.s_[30:90], -1))
    np.testing.assert_allclose(part[:, 38:82], full[:, 38:82], atol=1e-5)
    np.testing.assert_allclose(gf.denoise(data, time_window=(0, 999)), full, atol=1e-5)


def test_a_cleaner_guide_helps_whatever_its_scale_and_sign(clean):
    data, guide = noisy(clean, -3), noisy(clean, 10, seed=5)
    guided = gf.denoise(data, guide=guide)
    assert snr(clean, guided) > snr(clean, gf.denoise(data)) + 0.5
    assert snr(guided, gf.denoise(data, guide=-3e7 * guide)) > 70
    assert snr(gf.denoise(data), gf.denoise(data, guide=data)) > 70


def test_vintages_keep_their_difference(section):
    anomaly = np.zeros_like(section)
    anomaly[60:100] = section[60:100] * np.exp(-(((np.arange(128) - 64) / 12) ** 2))
    base, monitor = noisy(section, 10, seed=1), noisy(section + anomaly, 10, seed=2)
    change = gf.denoise(monitor, guide=base + monitor) - gf.denoise(base, guide=base + monitor)
    assert np.sum(change * anomaly) / np.sum(anomaly**2) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kind", ["white", "band", "spiky"])
def test_the_estimate_describes_the_noise(clean, kind):
    data = 1000 * noisy(clean, 5, kind)
    found = gf.estimate(gf.denoise, data).numbers
    gaussian_part = 1 / np.sqrt(0.99 + 0.01 * 144) if kind == "spiky" else 1
    assert found["noise_level"] == pytest.approx(1000 * 10 ** (-5 / 20) * gaussian_part, rel=0.08)
    assert found["signal_level"] == pytest.approx(1000, rel=0.15)
    assert found["spiky"] == (kind == "spiky")
    assert not found["laterally_correlated"]
    assert (found["noise_spectrum"][3] > 10 * found["noise_spectrum"][12]) == (kind == "band")


def test_a_saved_estimate_gives_the_same_result(section, tmp_path):
    data = noisy(section, 5)
    gf.estimate(gf.denoise, data, time_window=(10, 100)).save(tmp_path / "noise.json")
    np.testing.assert_array_equal(
        gf.denoise(data, estimate=tmp_path / "noise.json", strength=2),
        gf.denoise(data, time_window=(10, 100), strength=2),
    )


@pytest.mark.parametrize(("shape", "tile"), [((260, 128), (101, 0)), ((130, 20, 48), (52, 0, 0))], ids=["2d", "3d"])
def test_a_tile_matches_the_whole(shape, tile):
    gain = np.geomspace(1, 10, shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    job, backend = (
        FilterJob(Denoise(time_window=(4, 110)), {"data": gain * noisy(faulted(shape, 29).clean, 0)}),
        get_backend(),
    )
    estimate = job.settle(backend)
    core = tuple(slice(start, start + 4 if start else n) for start, n in zip(tile, shape, strict=True))
    box = tile_of(core, shape, job.needs(estimate)).padded
    inside = within(core, box)
    assert snr(job.compute(backend, estimate)[0][core], job.compute(backend, estimate, box)[0][inside]) > 60


@pytest.mark.parametrize("ndim", [2, 3])
def test_backends_agree(backend, ndim):
    data = example_data(ndim)
    data[3], data[5, ..., 20] = 0, 9
    options = {"guide": example_data(ndim, 1), "mask": abs(example_data(ndim, 2)) > 0.1, "time_window": (3, 40)}
    for given in ({}, options):
        assert snr(gf.denoise(data, backend="numpy", **given), gf.denoise(data, backend=backend, **given)) > 70


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_amplitudes_have_no_unit(section, scale):
    data = noisy(section, 5)
    assert snr(gf.denoise(data), gf.denoise(data * np.float32(scale)) / scale) > 70


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 50), (2, 2), (2, 70), (50, 2), (3, 5), (2, 2, 2), (2, 30, 9), (30, 30, 1)]
)
def test_tiny_data_give_finite_results(shape):
    data = np.random.default_rng(0).standard_normal(shape)
    result = gf.denoise(data)
    assert result.shape == shape
    assert np.linalg.norm(result) < 1.1 * np.linalg.norm(data)


@pytest.mark.parametrize("shape", [(60, 70), (20, 20, 40)])
def test_constant_data_stay_and_pure_noise_goes(shape):
    for value in (0, 3.7, np.nan):
        np.testing.assert_allclose(gf.denoise(np.full(shape, value)), value, rtol=1e-4)
    assert gf.denoise(np.random.default_rng(0).standard_normal(shape)).std() < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": -1}, "strength must be"),
        ({"time_window": 5}, "two sample numbers"),
        ({"time_window": (9, 3)}, "start before"),
        ({"time_window": (800, 2000)}, "samples, not ms"),
        ({"mask": np.full((21, 45), 2)}, "between 0 and 1"),
        ({"guide": np.ones((5, 5))}, "guide must have the shape"),
        ({"guide": np.zeros((21, 45))}, "guide shows no layers"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gf.denoise(example_data(2), **options)


def test_lone_traces_are_warned_of():
    data = example_data(2)
    data[::2] = 0
    with pytest.warns(UserWarning, match="dead neighbours"):
        gf.denoise(data)


def test_an_estimate_that_does_not_fit_is_refused():
    data = example_data(2)
    estimate = gf.estimate(gf.denoise, data)
    with pytest.raises(ValueError, match="lacks 'guide'"):
        gf.denoise(data, guide=data, estimate=estimate)
    with pytest.raises(ValueError, match="damaged"):
        gf.denoise(data, estimate=dataclasses.replace(estimate, numbers={**estimate.numbers, "snr_spectrum": [1]}))


@pytest.mark.parametrize("name", ["section_f3", "section_teapot", "section_campos", "cube_real3d_10x100x300"])
def test_what_leaves_field_data_does_not_follow_the_layers(shared_data, name):
    data = np.load(shared_data / "field" / f"{name}.npy")
    removed = data - gf.denoise(data)
    assert removed.std() > 0.04 * data.std()
    # Three traces away, reflectors still resemble themselves; the removed part must not.
    assert np.mean(data[..., 3:, :] * data[..., :-3, :]) > 0.4 * data.var()
    assert abs(np.mean(removed[..., 3:, :] * removed[..., :-3, :])) < 0.15 * removed.var()


@pytest.mark.parametrize("offset", [6, -1000])
def test_an_offset_changes_nothing(offset):
    data = noisy(faulted((64, 96), faults=1).clean, 3, "spiky")
    data[20] = np.nan
    live = ~np.isnan(data)
    assert snr(gf.denoise(data)[live], gf.denoise(data + offset)[live] - offset) > 30


@pytest.mark.parametrize("levels", [(-1, 1), (1, 2), (4.3, 5.9)])
def test_a_clean_step_is_not_taken_for_noise(backend, levels):
    step = np.repeat(levels, 24)[:, None] * np.ones(64)
    np.testing.assert_allclose(gf.denoise(step, backend=backend), step, atol=1e-3)
