"""Coherence, total energy, spectral balancing and the principal-component filter."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import gpufilt as gf
from gpufilt.filters.attributes.spectrum import padded_length
from gpufilt.synthetic import faulted, noisy, plane_wave, ricker, snr

METHODS = ["energy-ratio", "outer-product", "multispectral"]


def waveform(count, seed=0):
    return np.convolve(np.random.default_rng(seed).standard_normal(count), ricker(0.1), "same")


def test_one_waveform_with_any_gains(backend):
    gains = np.random.default_rng(0).uniform(-1, 2, (6, 7))
    data = gains[..., None] * waveform(40)
    options = {"slopes": 0, "backend": backend}
    np.testing.assert_allclose(gf.coherence(data, **options), 1, atol=2e-5)
    np.testing.assert_allclose(gf.coherence(data, method="multispectral", **options), 1, atol=2e-5)
    np.testing.assert_allclose(gf.principal_component_filter(data, **options), data, atol=1e-4)
    for row in gains[:2]:  # traces beyond the edge do not count
        a = sliding_window_view(np.pad(row, 1, constant_values=np.nan), 3)
        expected = np.nanmean(a, axis=1) ** 2 / np.nanmean(a**2, axis=1)
        semblance = gf.coherence(row[:, None] * waveform(40), method="outer-product", **options)
        np.testing.assert_allclose(semblance, np.tile(expected[:, None], 40), atol=1e-5)


@pytest.mark.parametrize("level", [-20, 3, 40])
@pytest.mark.parametrize(("backend", "radius"), [("numpy", 1), ("cpu", 1), ("cpu", 5)])
def test_level_windows_against_lapack(backend, radius, level):
    width = 2 * radius + 1
    data = noisy(faulted((width + 3, width + 4, 50), faults=3).clean, level)
    analytic = signal.hilbert(data.astype(float), padded_length(50))[..., :50]
    rows = sliding_window_view(analytic, (width, width, 11))
    rows = rows.reshape(*rows.shape[:3], width**2, 11)
    c = (rows @ rows.conj().swapaxes(-1, -2)).real
    energy, inner = np.trace(c, axis1=-2, axis2=-1), np.s_[radius:-radius, radius:-radius, 5:-5]
    options = {"radius": radius, "slopes": 0, "backend": backend}
    np.testing.assert_allclose(
        gf.coherence(data, **options)[inner], np.linalg.eigvalsh(c)[..., -1] / energy, atol=1e-3 if radius > 1 else 1e-4
    )
    if radius == 1:
        np.testing.assert_allclose(gf.total_energy(data, **options)[inner], energy, rtol=1e-5)
        semblance = gf.coherence(data, method="outer-product", **options)[inner]
        np.testing.assert_allclose(semblance, c.sum(axis=(-1, -2)) / (9 * energy), atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_semblance_never_exceeds_the_energy_ratio(seed):
    rng = np.random.default_rng(seed)
    data = noisy(faulted((8, 9, 45), seed).clean, rng.uniform(-5, 30))
    data[rng.random(data.shape) < 0.02] = np.nan
    options = {"slopes": rng.standard_normal((2, *data.shape)), "taper": 0.5 * (seed % 2)}
    ratio, semblance = (gf.coherence(data, method=method, **options) for method in METHODS[:2])
    assert (semblance >= 0).all() and (semblance <= ratio + 1e-6).all() and (ratio <= 1).all()


@pytest.mark.parametrize("method", METHODS)
def test_dipping_layers_are_coherent_and_faults_are_not(method):
    assert gf.coherence(plane_wave((12, 12, 90), (1.3, -0.6)), method=method)[..., 20:-20].min() > 0.97
    model = faulted((120, 128), 2, faults=2)
    c = gf.coherence(model.clean, method=method)
    assert 1 - c[model.fault_distance < 0.5].mean() > 10 * (1 - c[model.fault_distance > 5].mean())


def test_only_multispectral_sees_a_throw_of_one_dominant_period():
    time = np.arange(400) - 10.0 * (np.arange(12) > 5)[:, None]
    data = np.cos(2 * np.pi * 0.1 * time) + 0.25 * np.cos(2 * np.pi * 0.25 * time)
    plain, multi = (1 - gf.coherence(data, method=m, slopes=0)[5, 100:300].mean() for m in METHODS[::2])
    assert plain < 0.06 and multi > 2 * plain


def test_dead_zones_are_not_faults(backend):
    data = np.tile(waveform(60), (8, 9, 1))
    data[2, 3], data[5:, :, :20], data[1, 7, 30] = 0, 0, np.nan
    c = gf.coherence(data, slopes=0, backend=backend)
    assert c.min() > 0.93 and (c[2, 3] == 1).all()  # what is left comes from the Hilbert transform of a cut trace
    assert (gf.coherence(np.zeros((8, 9, 60)), live=True, backend=backend) == 1).all()
    assert not gf.total_energy(data[2], backend=backend)[3].any()


def test_a_clean_vertical_fault_passes_the_principal_component_filter(backend):
    i, j = np.indices((8, 9))
    data = np.where((j > 4)[..., None], waveform(45, 1), waveform(45, 2)) * (1 + 0.1 * i)[..., None]
    options = {"slopes": 0, "backend": backend}
    assert snr(data, gf.principal_component_filter(data, passes=2, **options)) > 80
    assert snr(data, gf.principal_component_filter(data, centred=True, **options)) < 25


def test_the_principal_component_filter_removes_noise_and_leaves_gaps():
    model = faulted((20, 20, 64), 3, faults=1)
    data = noisy(model.clean, 3)
    data[4, 5], data[9, 9, 30] = 0, np.nan
    live = np.isfinite(data) & (data != 0)
    once, twice = (gf.principal_component_filter(data, passes=n) for n in (1, 2))
    assert snr(model.clean, twice, live) > snr(model.clean, once, live) > 8
    np.testing.assert_array_equal(twice[~live], data[~live])


def test_the_offset_of_unsigned_samples_is_no_waveform(backend):
    data = noisy(faulted((6, 7, 150), 5).clean, 3)
    data[2, 3, :40] = np.nan
    live, options = ~np.isnan(data), {"slopes": 0, "backend": backend}
    assert abs(gf.coherence(data + 128, **options) - gf.coherence(data, **options)).mean() < 0.01
    expected = gf.principal_component_filter(data, **options)
    assert snr(expected, gf.principal_component_filter(data + 128, **options) - 128, live) > 20
    expected = gf.balance_spectrum(data, backend=backend)
    assert snr(expected, gf.balance_spectrum(data + 128, backend=backend) - 128, live) > 20


def test_blending_leaves_incoherent_data_alone():
    noise = np.random.default_rng(0).standard_normal((9, 9, 50)).astype(np.float32)
    blended = gf.principal_component_filter(noise, blend=True, slopes=0)
    np.testing.assert_array_equal(blended[2:-2, 2:-2, 5:-5], noise[2:-2, 2:-2, 5:-5])
    data = noisy(np.tile(waveform(50), (9, 9, 1)), 30)
    assert snr(*(gf.principal_component_filter(data, blend=blend) for blend in (False, True))) > 80


def test_a_flat_spectrum_is_scaled_by_098(backend):
    spikes = np.zeros((3, 300))
    spikes[:, 150] = (1, -2, 3)
    balanced = gf.balance_spectrum(spikes, half_height=300, live=True, backend=backend)
    np.testing.assert_allclose(balanced[:, 150], 0.98 * spikes[:, 150], rtol=0.01)


def test_balancing_follows_time_keeps_lateral_contrasts_and_never_gains_more_than_5():
    time = np.arange(1000)
    low, high = np.cos(2 * np.pi * time * 3 / 31), np.cos(2 * np.pi * time * 9 / 31)
    data = np.array([[1], [-3]]) * np.where(time < 500, low + 0.3 * high, 0.3 * low + high)
    balanced = gf.balance_spectrum(data)
    np.testing.assert_allclose(balanced[1], -3 * balanced[0], atol=1e-4)
    for part, strong, weak in ((np.s_[100:379], low, high), (np.s_[620:899], high, low)):
        amplitudes = [2 * np.mean(balanced[0, part] * wave[part]) for wave in (strong, weak)]
        assert 0.95 < amplitudes[0] < 1.6 and 0.5 < amplitudes[1] / amplitudes[0] < 1  # it was 0.3
    gains = np.array(gf.estimate(gf.balance_spectrum, data).numbers["gains"])
    assert 4.9 < gains.max() <= 5 and gains.min() > 0.98


def test_balancing_resolves_finely_sampled_data():
    data = faulted((40, 900), frequency=0.02).clean

    def width(traces):
        power = np.mean(abs(np.fft.rfft(traces * np.hanning(900))) ** 2, axis=0)
        return power.sum() ** 2 / (power**2).sum()

    assert width(gf.balance_spectrum(data, half_height=250)) > 1.4 * width(data)
