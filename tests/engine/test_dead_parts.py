"""Dead, null, very quiet and very loud parts neither steer an estimate nor leak, in any filter."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import METHODS, FilterJob, example_data
from gpufilt.synthetic import faulted, noisy, plane_wave, snr
from tests.engine.test_every_method import first_examples

SHAPES = [(72, 96), (16, 28, 64)]


def model(shape, seed=0):
    clean = faulted(shape, seed, faults=1).clean
    return clean, noisy(clean, 8, seed=seed + 1)


def results(method, sources):
    job, backend = FilterJob(method, sources), get_backend()
    return job.compute(backend, job.settle(backend))


def ways_to_be_dead(method, sources, dead, rng):
    """Pairs of inputs that differ only in what lies in the `dead` traces."""
    declared = method.inputs[0]
    data, names = sources[declared.name], [i.name for i in method.inputs]

    def holding(values, **others):
        return {**sources, declared.name: np.where(dead[..., None], values, data).astype(np.float32), **others}

    if method.mask in names:
        mask = {method.mask: ~dead & sources.get(method.mask, True)}
        for junk in (np.nan, -999.25, 10 ** rng.uniform(-30, 30) * rng.standard_normal(data.shape)):
            yield holding(0, **mask), holding(junk, **mask)
    if declared.mutes and method.mask not in sources:
        for junk in (0, rng.uniform(-3, 3), -999.25):
            yield holding(np.nan), holding(junk)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", sorted(METHODS))
def test_live_results_are_the_same_whatever_lies_in_the_dead_part(name):
    compared = 0
    for seed, (job, _) in enumerate(first_examples(name)):
        rng = np.random.default_rng([seed, *name.encode()])
        traces = job.shape[-len(job.axes.kept) : -1]
        dead = rng.random(traces) < 0.12
        dead.flat[rng.integers(dead.size)] = True
        for first, second in ways_to_be_dead(job.method, job.sources, dead, rng):
            for a, b in zip(results(job.method, first), results(job.method, second), strict=True):
                np.testing.assert_allclose(a[..., ~dead, :], b[..., ~dead, :], rtol=1e-5, atol=1e-6)
                compared += 1
    if not compared:
        pytest.skip("only NaN marks what is missing in this filter's input")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("function", [gf.eced, gf.perona_malik, gf.coherence, gf.denoise, gf.dip_filter])
def test_filler_at_the_ends_of_traces_is_a_mute(function, shape):
    data = model(shape)[1]
    muted = np.broadcast_to(np.arange(shape[-1]) < np.arange(shape[-2])[:, None], shape)
    found = function(np.where(muted, np.float32(-999.25), data))
    np.testing.assert_allclose(found[~muted], function(np.where(muted, np.nan, data))[~muted], atol=1e-5)


def test_constants_are_data_in_a_model_without_waves():
    blocks = np.pad(np.full((20, 30), 3.0), 20, constant_values=1)
    ramp = np.maximum(np.linspace(1000, 3000, 80), 1500) * np.ones((9, 1))
    for data in (blocks, ramp):
        np.testing.assert_array_equal(gf.linear_diffusion(data), gf.linear_diffusion(data, live=True))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("traces", "gain"), [(np.s_[:2], 200), (np.s_[9:10], 1e6), (np.s_[8:15], 300)])
def test_loud_traces_come_back_and_do_not_leak(backend, shape, traces, gain):
    data = model(shape)[1]
    loud = np.zeros(shape, bool)
    loud[..., traces, :] = True
    wild = np.where(loud, gain * np.sin(1 + 0.01 * np.arange(shape[-1]) ** 2), data).astype(np.float32)
    found = gf.linear_diffusion(wild, backend=backend)
    np.testing.assert_array_equal(found[loud], wild[loud])
    np.testing.assert_allclose(found[~loud], gf.linear_diffusion(np.where(loud, 0, data))[~loud], atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("function", [gf.denoise, gf.plane_wave_filter])
@pytest.mark.parametrize("part", [np.s_[..., :2, :], np.s_[..., 10:13, 20:50]], ids=["sweeps", "burst"])
def test_filters_of_spikes_mend_what_is_loud(function, shape, part):
    clean, data = model(shape)
    wild, dead = data.copy(), data.copy()
    wild[part], dead[part] = 200 * np.sin(1 + 0.01 * np.arange(shape[-1]) ** 2)[part[-1]], np.nan
    found, live = function(wild), ~np.isnan(dead)
    assert snr(clean, found, live) > snr(clean, np.nan_to_num(function(dead)), live) - 0.5
    assert abs(found).max() < 2 * abs(data).max()


def test_scattered_null_values_do_not_leak():
    data = model(SHAPES[0])[1]
    nulls = np.random.default_rng(0).random(data.shape) < 0.005
    assert snr(gf.eced(np.where(nulls, np.nan, data))[~nulls], gf.eced(np.where(nulls, -999.25, data))[~nulls]) > 30


def test_first_arrivals_and_changes_of_gain_are_not_loud():
    lag = np.arange(400) - 10 - 9 * np.arange(40)[:, None]
    gather = np.exp(-((lag / 4) ** 2)) * np.cos(0.6 * lag) + 1e-3 * np.random.default_rng(0).standard_normal(lag.shape)
    merged = plane_wave((60, 64), 0.3) * np.where(np.arange(60) < 30, 1, 100)[:, None] + 0.01
    for data in (gather, merged):
        np.testing.assert_array_equal(gf.linear_diffusion(data), gf.linear_diffusion(data, live=True))


@pytest.mark.parametrize("level", [1e-3, 1e-12, 1e-25])
@pytest.mark.parametrize("function", [gf.denoise, gf.perona_malik, gf.multiscale_diffusion, gf.eced])
def test_a_silent_water_column_changes_little_below_it(function, level):
    clean, data = model(SHAPES[0])
    water = np.random.default_rng(5).standard_normal((len(data), 128))
    muted, hushed = (snr(clean, function(np.hstack([gain * water, data]))[:, 128:]) for gain in (0, level))
    assert hushed > muted - 1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("level", [1e-4, 1e-25])
def test_traces_that_are_all_but_dead_are_dead(backend, shape, level):
    data, dead = model(shape)[1], np.zeros(shape, bool)
    dead[..., 10:15, :] = True
    found = gf.linear_diffusion(np.where(dead, level * data, data), backend=backend)
    np.testing.assert_allclose(found[~dead], gf.linear_diffusion(data * ~dead)[~dead], atol=1e-4)


def test_an_estimate_looks_past_silent_blocks():
    data = np.tile(example_data(2), (60, 12))
    noise = gf.estimate(gf.perona_malik, data).numbers["noise"]
    data[:900] *= 1e-8
    assert gf.estimate(gf.perona_malik, data).numbers["noise"] == pytest.approx(noise, rel=0.1)


@pytest.mark.parametrize("function", [gf.eced, gf.structure_tensor])
def test_tiles_of_silence_filler_and_loud_traces_match_the_whole(function, monkeypatch):
    data = model((150, 260))[1]
    data[:, :150] *= np.float32(1e-39)
    data[70:72, 150:] *= 100
    data[100:104] = 2.5
    whole, settled = function(data), gf.estimate(function, data)
    monkeypatch.setenv("GPUFILT_MEMORY", "400K")
    assert snr(whole, function(data, estimate=settled)) > 60


def test_a_result_that_would_vanish_is_refused_in_tiles_too(monkeypatch):
    monkeypatch.setenv("GPUFILT_MEMORY", "400K")
    with pytest.raises(ValueError, match="float32 cannot hold"):
        gf.structure_tensor(model((150, 260))[1] * np.float32(1e-25))
