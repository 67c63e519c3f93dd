import numpy as np
import pytest
from scipy import signal

import gpufilt as gf
from gpufilt.synthetic import snr

HERTZ = ("4 Hz", "8 Hz", "50 Hz", "70 Hz")


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def trapezoid(data, corners):
    """The definition, on traces with so many zeros after them that nothing comes round."""
    frequencies = np.fft.rfftfreq(2**16)
    gain = np.interp(frequencies, corners[:2], [0, 1]) * np.interp(frequencies, corners[2:], [1, 0], right=0)
    gain[-1] = gain[-2] if corners[2] >= 0.5 else gain[-1]
    return np.fft.irfft(np.fft.rfft(data, 2**16) * gain)[..., : data.shape[-1]]


@pytest.mark.parametrize("shape", [(5, 201), (2, 3, 64)])
@pytest.mark.parametrize(
    "corners",
    [(0.016, 0.032, 0.2, 0.28), (0, 0, 0.1, 0.2), (0.1, 0.2, 0.5, 0.5), (0, 0.1, 0.4, 0.9), (0, 0.1, 0.1, 0.2)],
)
def test_it_is_the_trapezoid(backend, shape, corners):
    data = noise(shape)
    assert snr(trapezoid(data, corners), gf.bandpass(data, corners=corners, backend=backend)) > 90


def test_sharp_corners_are_scipys_sinc_filter():
    data = noise((3, 100))
    taps = signal.firwin(199, [0.1, 0.3], pass_zero=False, window="boxcar", scale=False, fs=1)
    assert snr(signal.convolve(data, taps[None], "same"), gf.bandpass(data, corners=(0.1, 0.1, 0.3, 0.3))) > 100


def test_a_loud_top_does_not_come_round_to_the_bottom():
    data = np.zeros((1, 500))
    data[0, 1] = 1
    assert abs(gf.bandpass(data, corners=(0.016, 0.032, 0.2, 0.28), live=True)[0, -50:]).max() < 1e-4


@pytest.mark.parametrize("interval", [1, 4, 8, 16])
def test_hertz_get_the_same_gain_however_coarse_the_survey(interval):
    tones = np.array([2, 6, 20, 30, 55, 60, 80])
    gains = np.array([0, 0.5, 1, 1, 0.75, 0.5, 0])[held := tones < 490 / interval]
    data = np.cos(2e-3 * np.pi * tones[held, None] * interval * np.arange(-1500, 1501))
    found = gf.bandpass(gf.Volume.from_array(data, interval=interval), corners=HERTZ)
    np.testing.assert_allclose(found.data[:, 1500], gains, atol=2e-3)


def test_mutes_dead_traces_and_gaps_stay(backend):
    data = noise((6, 90))
    data[1], data[2, :30], data[3, 70:], data[4, 40:44] = 0, 0, 0, np.nan
    found, kept = gf.bandpass(data, corners=(0.02, 0.05, 0.2, 0.3), backend=backend), ~(abs(data) > 0)
    np.testing.assert_array_equal(found[kept], data[kept])
    assert snr(trapezoid(np.nan_to_num(data), (0.02, 0.05, 0.2, 0.3))[~kept], found[~kept]) > 90


@pytest.mark.parametrize(("corners", "level"), [((0.02, 0.05, 0.2, 0.3), 0), ((0, 0, 0.2, 0.3), 128)])
def test_a_level_far_from_zero_does_not_ring(corners, level):
    data = noise((4, 200))
    data -= data.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(gf.bandpass(data + 128, corners=corners), trapezoid(data, corners) + level, atol=1e-3)


@pytest.mark.parametrize(
    ("corners", "message"),
    [
        (None, "needs its four corners"),
        ((4, 8, 50, 70), '"4 Hz"'),
        ((0, 0, 50, 70), '"4 Hz"'),
        (("4 Hz", 8, 50, 70), '"4 Hz"'),
        (("8 Hz", "4 Hz", "50 Hz", "70 Hz"), "must rise"),
        (("4 Hz", "8 Hz", "400 Hz", "300 Hz"), "must rise"),
        (("4 Hz", "80 Hz", 0.1, 0.2), "must rise"),
        ((0, 0, 0, 0), "must rise"),
        (("8 Hz", "50 Hz"), "4 values"),
        (("130 Hz", "140 Hz", "200 Hz", "250 Hz"), "nothing would pass"),
    ],
)
def test_bad_corners_are_refused(corners, message):
    with pytest.raises(ValueError, match=message):
        gf.bandpass(gf.Volume.from_array(noise((3, 50)), interval=4), corners=corners)


def test_a_time_slice_is_refused():
    with pytest.raises(ValueError, match="one sample"):
        gf.bandpass(noise((8, 9, 1)), corners=(0, 0, 0.1, 0.2))
