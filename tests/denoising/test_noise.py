"""The noise estimate and the steering beneath it, against known answers."""

import numpy as np
import pytest

from gpufilt.backends import get_backend
from gpufilt.filters.structure.noise import local_noise, noise_spectra
from gpufilt.filters.structure.steering import link_differences, link_slopes, refine_slopes, smooth_along_layers
from gpufilt.synthetic import faulted, noisy, plane_wave, ricker


@pytest.mark.parametrize(("shape", "slopes"), [((30, 160), (2.3,)), ((16, 17, 160), (-1.4, 0.6))])
def test_a_plane_wave_is_followed_exactly(shape, slopes):
    backend, wave = get_backend(), plane_wave(shape, slopes)
    found = link_slopes(backend, wave)
    for _ in range(2):
        refine_slopes(backend, wave, found)
    inner = (..., slice(60, 100))
    for field, slope in zip(found, slopes, strict=True):
        np.testing.assert_allclose(field[inner], slope, atol=0.01)
    assert abs(link_differences(backend, wave, found)[inner]).max() < 0.01
    np.testing.assert_allclose(smooth_along_layers(backend, wave, found, None, 12)[inner], wave[inner], atol=0.03)


def test_nothing_crosses_a_closed_link():
    u = np.repeat(np.float32([1, -1]), 10)[:, None] * np.ones(40, np.float32)
    openness = np.ones((1, 20, 40), np.float32)
    openness[0, 9] = 0
    np.testing.assert_allclose(smooth_along_layers(get_backend(), u, 0 * openness, openness, 12), u, atol=1e-5)


@pytest.mark.parametrize("shape", [(128, 192), (32, 32, 192)])
def test_the_level_follows_the_noise_despite_faults_and_spikes(shape):
    rng = np.random.default_rng(0)
    level = np.linspace(0.2, 1, shape[-1])
    noise = level * rng.standard_normal(shape) * np.where(rng.random(shape) < 0.003, 30, 1)
    data = (faulted(shape, 3, faults=1).clean + noise).astype(np.float32)
    found = np.sqrt(local_noise(get_backend(), data).variance).reshape(-1, shape[-1])
    np.testing.assert_allclose(np.median(found, axis=0)[15:-15], level[15:-15], rtol=0.15)


def test_the_spectrum_is_the_noises():
    data = noisy(faulted((200, 200), 4, frequency=0.07, faults=1).clean, 5, "band", frequency=0.2)
    expected = abs(np.fft.rfft(ricker(0.2), 32)) ** 2 / np.sum(ricker(0.2) ** 2)
    np.testing.assert_allclose(noise_spectra(get_backend(), data).colour, expected, atol=0.35)


def test_shared_noise_is_noticed():
    noise = np.random.default_rng(0).standard_normal((102, 100)).astype(np.float32) / 8
    data = plane_wave((100, 100), 0.2) + noise[:-2] + 2 * noise[1:-1] + noise[2:]
    assert noise_spectra(get_backend(), data).growth > 2
