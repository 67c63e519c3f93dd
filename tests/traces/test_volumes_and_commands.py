"""What all the steps along traces have in common, and their commands."""

from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.plot.styles import kind_of
from gpufilt.synthetic import snr
from tests.traces.test_bandpass import HERTZ, noise

# Options with units, the same for an array at 4 ms, and the name and the style of the result.
STEPS = {
    "bandpass": ({"corners": HERTZ}, {"corners": (0.016, 0.032, 0.2, 0.28)}, "", "amplitude"),
    "agc": ({"window": "100 ms"}, {"window": 25}, "", "amplitude"),
    "rms_amplitude": ({"window": "40 ms"}, {"window": 10}, "RMS amplitude", "envelope"),
    "envelope": ({}, {}, "envelope", "envelope"),
    "instantaneous_phase": ({}, {}, "instantaneous phase", "phase"),
    "instantaneous_frequency": ({}, {"interval": 4}, "instantaneous frequency", "frequency"),
    "spectral_decomposition": ({"frequencies": ("25 Hz",)}, {"frequencies": 0.1}, "spectral magnitude 1", "envelope"),
}
steps = pytest.mark.parametrize("name", STEPS)


@steps
def test_volumes_and_commands_give_what_arrays_do(gpufilt, cube, name):
    function, (options, bare, holds, style) = getattr(gf, name), STEPS[name]
    expected = function(cube, **bare)
    np.testing.assert_array_equal(function(gf.read("in.sgy"), **options).data, expected)
    flags = [word for key, value in options.items() for word in (f"--{key}", ",".join(np.atleast_1d(value)))]
    gpufilt(f"{name.replace('_', '-')} in.sgy out.sgy --tile 5,30,48", *flags)
    written = gf.read("out.sgy")
    assert snr(expected.reshape(cube.shape), written.data) > 100
    assert (written.name, kind_of(written.name, written.data)) == (holds, style)


@steps
def test_gathers_are_traces_like_any_others(name):
    function, (options, bare, *_), data = getattr(gf, name), STEPS[name], noise((3, 5, 80))
    found = function(gf.Volume.from_array(data, interval=4, gathers=True), **options)
    np.testing.assert_allclose(found.data, function(data, **bare), rtol=1e-4, atol=1e-3)


@steps
def test_a_trace_is_alone_whatever_its_neighbours_and_scale(backend, name):
    function, options, data = getattr(gf, name), STEPS[name][1], noise((5, 80))
    data[4, :20] = 0
    alone = function(data[3:], **options)
    data[0], data[1, 30:33], data[2] = 0, np.nan, 1e4 * data[2]
    found = function(data, **options, backend=backend)
    np.testing.assert_allclose(found[..., 3:, :], alone, rtol=1e-4, atol=2e-3)
    assert not found[..., 0, :].any() and not found[..., 4, :20].any()
    assert np.isnan(found).sum() == (3 if STEPS[name][3] == "amplitude" else 0)


@steps
@pytest.mark.parametrize("data", [np.zeros((3, 40)), np.full((3, 40), np.nan), noise((1, 2)), noise((2, 1, 3))])
def test_empty_and_tiny_data_give_a_result(name, data):
    found = getattr(gf, name)(data, **STEPS[name][1])
    assert found.shape[-data.ndim :] == data.shape and not np.isinf(found).any()
    assert np.nan_to_num(found).any() == np.nan_to_num(data).any()


def test_the_gain_is_kept_in_a_file_and_taken_off(gpufilt, cube):
    gpufilt("agc in.sgy even.sgy --window 100ms --keep-gain --qc qc.png")
    gpufilt("remove-agc even.sgy back.sgy --gain even_gain.sgy --tile 5,30,20")
    np.testing.assert_allclose(gf.read("back.sgy").data, cube, rtol=1e-5)
    gain = gf.read("even_gain.sgy")
    assert (gain.name, kind_of(gain.name, gain.data / gain.data.max())) == ("AGC gain", "attribute")


def test_a_recipe_takes_the_gain_off_again():
    volume = gf.Volume.from_array(noise((20, 90)), interval=4)
    first = {"filter": "agc", "window": "100 ms", "keep_gain": True, "name": "even"}
    recipe = gf.Recipe([first, {"filter": "remove_agc", "gain": "even.gain", "save": "back"}])
    np.testing.assert_allclose(recipe.run(volume)["back"].data, volume.data, rtol=3e-7)


@pytest.mark.parametrize("name", ["bandpass", "spectral_decomposition"])
def test_an_estimate_keeps_its_hertz_at_another_sample_interval(name):
    function, options = getattr(gf, name), STEPS[name][0]
    coarse, fine = (gf.Volume.from_array(noise((3, 90)), interval=interval) for interval in (4, 3))
    settled = gf.estimate(function, coarse, **options)
    for again in ({}, options):
        assert snr(function(fine, **options).data, function(fine, estimate=settled, **again).data) > 100


def test_an_xarray_says_its_unit():
    found = gf.instantaneous_frequency(gf.Volume.from_array(noise((3, 90)), interval=4).to_xarray())
    assert (found.name, found.attrs["units"]) == ("frequency", "cycles/sample")


def test_commands_say_what_is_wrong(gpufilt, cube):
    assert "--corners 4Hz,8Hz,50Hz,70Hz" in gpufilt("bandpass in.sgy out.sgy", code=1).err
    assert "--corners 4Hz,8Hz,50Hz,70Hz" in gpufilt("bandpass in.sgy out.sgy --corners 4,8,50,70", code=1).err
    assert "gives an attribute" in gpufilt("envelope in.sgy out.sgy --noise noise.sgy", code=1).err
    assert "no in_middle.sgy" in gpufilt("rgb-blend in.sgy blend.png", code=1).err


def test_a_decomposition_is_drawn_from_its_files(gpufilt, cube):
    ran = gpufilt("spectral-decomposition in.sgy bands.sgy")
    chosen = gf.estimate(gf.spectral_decomposition, cube).numbers["frequencies"]
    assert f"{250 * chosen[2]:.3g} Hz" in ran.out + ran.err
    assert snr(gf.spectral_decomposition(cube)[2], gf.read("bands_high.sgy").data) > 100
    gpufilt("rgb-blend bands.sgy blend.png --time 100")
    assert Path("blend.png").read_bytes().startswith(b"\x89PNG")


def test_low_frequencies_are_red_and_high_ones_blue():
    tones = np.cos(2 * np.pi * np.array([[0.05], [0.1], [0.2], [0]]) * np.arange(300)) * [[9], [3], [1], [0]]
    bands = gf.spectral_decomposition(gf.Volume.from_array(tones, interval=4), frequencies=(0.05, 0.1, 0.2))
    for given in (bands, bands.data):
        figure = gf.plot.rgb_blend(given, names=("$a", "b", "c"))
        np.testing.assert_allclose(figure.axes[0].images[0].get_array()[150], np.eye(4, 3), atol=0.06)
    assert figure.png()
    for wrong in (bands[0], bands[:2]):
        with pytest.raises(ValueError, match="three magnitudes"):
            gf.plot.rgb_blend(wrong)
