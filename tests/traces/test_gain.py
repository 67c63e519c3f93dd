import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.synthetic import faulted, noisy, snr
from tests.traces.test_bandpass import noise


def scipy_rms(data, window, live=None):
    live = np.ones(data.shape) if live is None else 1.0 * live
    sums, counts = (ndimage.convolve1d(u, np.ones(window), mode="constant") for u in (live * data**2.0, live))
    return np.sqrt(sums / np.maximum(counts, 1))


@pytest.mark.parametrize("shape", [(4, 131), (2, 3, 37)])
@pytest.mark.parametrize("window", [1, 11, 51, 1001])
def test_rms_and_agc_are_scipys(backend, shape, window):
    data = noise(shape)
    rms = scipy_rms(data, window)
    np.testing.assert_allclose(gf.rms_amplitude(data, window=window, backend=backend), rms, rtol=1e-5)
    np.testing.assert_allclose(gf.agc(data, window=window, backend=backend), data / rms, rtol=1e-5)


def test_an_even_window_is_centred_and_has_its_length():
    spike = 1.0 * (np.arange(21) == 10)[None]
    found = gf.rms_amplitude(spike, window=4, live=True)[0, 7:14]
    np.testing.assert_allclose(found**2, np.array([0, 0.5, 1, 1, 1, 0.5, 0]) / 4, atol=1e-7)


def test_a_bottom_a_million_times_quieter_is_as_exact_as_the_top(backend):
    data = noise((3, 600)) * np.geomspace(1e3, 1e-3, 600)
    np.testing.assert_allclose(gf.agc(data, backend=backend), data / scipy_rms(data, 125), rtol=1e-5)


def test_a_trace_is_evened_however_quiet_it_is_beside_the_others(backend):
    data = noise((2, 100))
    np.testing.assert_allclose(gf.agc(data * [[1], [1e-25]], backend=backend), gf.agc(data), rtol=1e-5)


def test_missing_samples_do_not_count(backend):
    data = noise((5, 90))
    data[1], data[2, :30], data[3, 70:], data[4, 40:44] = 0, 0, 0, np.nan
    live = abs(data) > 0
    rms = scipy_rms(np.nan_to_num(data), 21, live)
    np.testing.assert_allclose(gf.rms_amplitude(data, window=21, backend=backend), rms * live, rtol=1e-5)
    evened, gain = gf.agc(data, window=21, keep_gain=True, backend=backend)
    np.testing.assert_allclose(gain[live], 1 / rms[live], rtol=1e-5)
    np.testing.assert_array_equal(gain[~live], 0)
    np.testing.assert_array_equal(evened[~live], data[~live])


@pytest.mark.parametrize("seed", range(4))
def test_the_inverse_returns_the_input(backend, seed):
    rng = np.random.default_rng(seed)
    data = noise([(8, 150), (2, 8, 150)][seed % 2], seed) * np.float32(10 ** rng.uniform(-20, 20))
    data[..., 0, :] *= 1e-9
    data[..., 1, :], data[..., 2, :40], data[..., 3, 20:130], data[..., 4, 50:55] = 0, 0, 0, np.nan
    evened, gain = gf.agc(data, window=rng.uniform(1, 60), keep_gain=True, backend=backend)
    np.testing.assert_allclose(gf.remove_agc(evened, gain, backend=backend), data, rtol=3e-7)


def test_what_a_filter_leaves_in_silence_does_not_come_back_loud():
    data = 1e-6 * noise((2, 200))
    data[:, 50:150] = 0
    evened, gain = gf.agc(data, window=11, keep_gain=True)
    assert abs(gf.remove_agc(evened + 0.1, gain)[:, 60:140]).max() < 1e-12


def test_denoising_between_them_keeps_true_amplitudes():
    clean, fading = faulted((80, 160)).clean, np.geomspace(1, 1e-3, 160)
    evened, gain = gf.agc(noisy(clean, 5) * fading, window=51, keep_gain=True)
    assert snr(clean, gf.remove_agc(gf.denoise(evened), gain) / fading) > 10


def test_swapped_arguments_are_refused():
    evened, gain = gf.agc(noise((3, 50)), keep_gain=True)
    with pytest.raises(ValueError, match="give the data first"):
        gf.remove_agc(gain, evened)
