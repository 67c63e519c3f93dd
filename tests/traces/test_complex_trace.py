import numpy as np
import pytest
from scipy import signal

import gpufilt as gf
from gpufilt.synthetic import snr
from tests.traces.test_bandpass import noise

TIME = np.arange(400)
BELL = np.exp(-(((TIME - 200) / 50) ** 2))
MIDDLE = np.s_[..., 130:270]


def packets(frequencies, shape=(-1,)):
    """Wave packets whose envelope is `BELL`, and their phases."""
    phase = 2 * np.pi * np.reshape(frequencies, (*shape, 1)) * TIME + 1
    return BELL * np.cos(phase), phase


@pytest.mark.parametrize("shape", [(4,), (2, 2)])
def test_wave_packets_give_their_envelope_phase_and_frequency(backend, shape):
    frequencies = np.reshape([0.04, 0.1, 0.3, 0.45], shape)
    data, phase = packets(frequencies, shape)
    assert abs(gf.envelope(7 * data, backend=backend) - 7 * BELL).max() < 1e-4
    turned = np.exp(1j * np.radians(gf.instantaneous_phase(data, backend=backend)))
    assert abs(turned - np.exp(1j * phase))[MIDDLE].max() < 1e-4
    for window in (1, 10):
        found = gf.instantaneous_frequency(data, window=window, backend=backend)
        assert abs(found - frequencies[..., None])[MIDDLE].max() < 1e-5


def test_seismic_traces_match_scipy():
    data = gf.synthetic.faulted((6, 400)).clean * signal.windows.tukey(400, 0.3)
    theirs = signal.hilbert(data, 4096)[:, :400]
    assert snr(abs(theirs), gf.envelope(data, live=True)) > 50
    assert snr(theirs.imag, abs(theirs) * np.sin(np.radians(gf.instantaneous_phase(data)))) > 50


def test_a_sweep_gives_its_frequency_and_a_window_removes_spikes():
    sweep = BELL * signal.chirp(TIME, 0.05, 400, 0.4)
    assert abs(gf.instantaneous_frequency(sweep[None]) - np.linspace(0.05, 0.4, 401)[:-1])[MIDDLE].max() < 1e-4
    beats = (np.cos(0.5 * TIME) + 0.95 * np.cos(0.7 * TIME))[None]
    assert gf.instantaneous_frequency(beats)[MIDDLE].min() < 0
    assert gf.instantaneous_frequency(beats, window=31)[MIDDLE] == pytest.approx(0.595 / (2 * np.pi), rel=0.02)


@pytest.mark.parametrize(
    ("interval", "options", "value", "unit"),
    [
        ("4 ms", {}, 25, "Hz"),
        ("0.002 s", {}, 50, "Hz"),
        ("5 m", {}, 20, "cycles/km"),
        (None, {}, 0.1, "cycles/sample"),
        (None, {"interval": "4 ms"}, 25, "Hz"),
        ("4 ms", {"unit": "cycles/sample"}, 0.1, "cycles/sample"),
    ],
)
def test_frequency_has_the_unit_of_the_volume(interval, options, value, unit):
    found = gf.instantaneous_frequency(gf.Volume.from_array(packets([0.1])[0], interval=interval), **options)
    assert (found.data[0, 200], found.value_unit) == (pytest.approx(value, rel=1e-4), unit)


def test_hertz_need_times():
    with pytest.raises(ValueError, match="needs the sample interval"):
        gf.instantaneous_frequency(noise((2, 50)), unit="Hz")
    with pytest.raises(ValueError, match="cycles/km"):
        gf.instantaneous_frequency(gf.Volume.from_array(noise((2, 50)), interval="5 m"), unit="Hz")


def test_the_level_of_unsigned_samples_is_no_reflection():
    data = packets([0.1, 0.2])[0]
    np.testing.assert_allclose(gf.envelope(100 * data + 128, live=True), 100 * gf.envelope(data), atol=0.01)


@pytest.mark.parametrize("shape", [(4,), (2, 2)])
def test_each_band_has_the_gain_of_its_squared_cosine(backend, shape):
    tones, centres = np.reshape([0.06, 0.075, 0.12, 0.2], shape), np.array([0.06, 0.12, 0.2])
    data = 3 * np.cos(2 * np.pi * tones[..., None] * np.arange(601))
    found = gf.spectral_decomposition(data, frequencies=centres, backend=backend)[..., 300]
    distance = abs(np.divide.outer(tones, centres) - 1) / 0.5
    np.testing.assert_allclose(np.moveaxis(found, 0, -1), 3 * np.cos(np.pi / 2 * distance.clip(0, 1)) ** 2, atol=3e-3)


def test_a_bed_is_brightest_where_it_tunes():
    wedge = np.zeros((20, 200))
    wedge[:, 90], wedge[np.arange(20), 91 + np.arange(20)] = 1, -1
    found = gf.spectral_decomposition(wedge, frequencies=(1 / 20, 1 / 12), bandwidth=0.2, live=True)
    assert (found.max(axis=-1)[:, :14].argmax(axis=1) + 1).tolist() == [10, 6]  # half a period


@pytest.mark.parametrize("top", [0.06, 0.15, 0.35])
def test_default_frequencies_divide_the_power_of_the_signal(top):
    data = gf.bandpass(noise((60, 600)), corners=top * np.array([0.2, 0.25, 0.95, 1])) + 0.02 * noise((60, 600), 1)
    chosen = gf.estimate(gf.spectral_decomposition, data).numbers["frequencies"]
    assert np.divide(chosen, top) == pytest.approx([0.35, 0.6, 0.85], abs=0.04)
    np.testing.assert_array_equal(gf.spectral_decomposition(data), gf.spectral_decomposition(data, frequencies=chosen))


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [((15, 30, 45), "write hertz"), ("200 Hz", "Nyquist"), (("30 Hz", "15 Hz"), "rise"), ((), "1 to 64")],
)
def test_bad_frequencies_are_refused(frequencies, message):
    with pytest.raises(ValueError, match=message):
        gf.spectral_decomposition(gf.Volume.from_array(noise((2, 50)), interval=4), frequencies=frequencies)
