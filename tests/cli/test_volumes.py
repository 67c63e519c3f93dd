"""Filters take volumes and give volumes, and do to them just what the commands do to their files."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio

import gpufilt as gf
from gpufilt.engine import METHODS

ALONE = [
    kind for kind in METHODS.values() if kind.command and not any(i.required for i in kind.inputs if i.flag is not None)
]
NEEDED = {"bandpass": {"corners": ("4Hz", "8Hz", "50Hz", "70Hz")}}


def flags(options):
    return " ".join(f"--{name} {','.join(values)}" for name, values in options.items())


def first(result):
    while isinstance(result, tuple):
        result = result[0]
    return result


@pytest.fixture
def holed(gpufilt, cube):
    """holed.sgy: a small cube with map coordinates, a mute, and two traces that are marked dead."""
    volume = gf.read("in.sgy").crop((slice(0, 7), slice(0, 16)))
    data = np.abs(volume.data) / np.abs(volume.data).max()  # so that it also serves as an attribute
    data[2, :5, :9] = 0
    gf.write("holed.sgy", data, like=volume)
    with segyio.open("holed.sgy", "r+", ignore_geometry=True) as file:
        for trace in (20, 53):
            file.header[trace] = {segyio.TraceField.TraceIdentificationCode: 2}
    return gf.read("holed.sgy")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ALONE, ids=lambda kind: kind.name)
def test_python_writes_the_file_that_the_command_writes(kind, gpufilt, holed):
    options = NEEDED.get(kind.name, {})
    gpufilt(f"{kind.name} holed.sgy command.sgy {flags(options)}")
    gf.write("python.sgy", first(kind.function(holed, **options)))
    assert Path("python.sgy").read_bytes() == Path("command.sgy").read_bytes()
    assert gf.read("python.sgy").history == gf.read("command.sgy").history != ()


def test_gathers_are_kept_apart(gpufilt, small_cube):
    gathers = small_cube[:3]
    np.save("gathers.npy", gathers)
    gpufilt("eced gathers.npy out.npy --geometry gathers")
    apart = np.stack([gf.eced(gather) for gather in gathers])
    marked = gf.Volume.from_array(gathers, gathers=True)
    for volume in (
        marked,
        gf.read("gathers.npy", geometry="gathers"),
        gf.read("gathers.npy", geometry="gathers", chunks=9),
    ):
        assert gf.synthetic.snr(apart, np.asarray(gf.eced(volume).data)) > 60
    np.testing.assert_array_equal(np.load("out.npy"), apart)
    np.testing.assert_array_equal(gf.slopes(marked).data[0], [gf.slopes(gather)[0] for gather in gathers])
    steered = gf.plane_wave_filter(marked, slopes=gf.slopes(marked), live=np.ones(gathers.shape[:2], bool))
    np.testing.assert_array_equal(
        steered.data[1], gf.plane_wave_filter(gathers[1], slopes=gf.slopes(gathers[1]), live=True)
    )
    assert gf.estimate(gf.eced, marked).ndim == 2
    np.testing.assert_array_equal(gf.similarity_stack(marked).data, gf.similarity_stack(gathers))
    with pytest.raises(ValueError, match="holds gathers"):
        gf.eced(marked.to_xarray())
    with pytest.raises(ValueError, match="must go with the gathers"):
        gf.denoise(marked, mask=np.ones((5, 5)))


@pytest.mark.parametrize("ending", ["sgy", "su", "rsf", "H", "zarr", "npy"])
@pytest.mark.filterwarnings("ignore")
def test_a_derived_volume_says_what_it_holds(ending, holed):
    dips = gf.slopes(gf.eced(holed, time=1), unit="ms/trace")[1]
    gf.write(f"dips.{ending}", dips)
    again = gf.read(f"dips.{ending}")
    assert (again.name, again.value_unit) == (dips.name, dips.value_unit) == ("slopes crossline", "ms/trace")
    assert [(step["filter"], step["options"]) for step in again.history] == [
        ("eced", {"time": 1}),
        ("slopes", {"unit": "ms/trace"}),
    ]
    assert gf.linear_diffusion(again).name == "slopes crossline"
    gf.write("other.sgy", np.zeros(holed.shape), like=again)
    assert (gf.read("other.sgy").name, gf.read("other.sgy").history) == ("", ())


def test_the_textual_header_names_it_once_and_keeps_the_rest(holed):
    gf.write("coherence.sgy", gf.coherence(holed))
    gf.write("energy.sgy", gf.total_energy(gf.read("coherence.sgy")))
    assert b"this file holds energy" in Path("energy.sgy").read_bytes()[:3200]
    before, after = (volume.details["text"].split("\n") for volume in (holed, gf.read("energy.sgy")))
    assert [a for a, b in zip(after, before, strict=True) if a != b] == ["C38 gpufilt: this file holds energy"]


def test_a_full_textual_header_loses_nothing_in_silence(holed):
    content = bytearray(Path("holed.sgy").read_bytes())
    content[:3200] = "".join(f"C{k:2} {'word ' * (2 if k == 9 else 5):76}" for k in range(1, 41)).encode("cp037")
    Path("full.sgy").write_bytes(content)
    with pytest.warns(UserWarning, match="replaces the line 'word word'"):
        gf.write("out.sgy", gf.coherence(gf.read("full.sgy")))


def test_results_can_be_cut_refined_pickled_and_passed_on(holed):
    result = gf.eced(holed)
    box = (slice(1, 5), slice(3, 12), slice(10, 30))
    np.testing.assert_array_equal(result.crop(box).data, result.data[box])
    np.testing.assert_array_equal(result.crop(box).refined(2).data[::2, ::2], result.data[box])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).data, result.data)
    assert result.fingerprint != holed.fingerprint and result.axes == holed.axes
    fine = gf.interpolate(result.crop(box), factor=2)
    assert fine.shape == (7, 17, 20) and fine.live.all()
    gf.write("finer.sgy", gf.linear_diffusion(gf.interpolate(fine, factor=(1, 2))))
    with segyio.open("finer.sgy", ignore_geometry=True) as file:  # all but the recorded traces are marked
        assert np.count_nonzero(file.attributes(237)[:] == 0) == result.crop(box).live.sum()
    np.testing.assert_array_equal(fine.crop((slice(2, 6),)).data, fine.data[2:6])
    faults = gf.detect_faults(result)
    assert gf.label_faults(gf.skeletonize(faults)).shape == holed.shape
    with pytest.raises(ValueError, match="differ in their time axis"):
        gf.denoise(holed.crop(box), guide=holed.crop((*box[:2], slice(0, 20))))
    with pytest.raises(ValueError, match="3 volumes"):
        gf.write("faults.sgy", faults)


def test_samples_that_were_changed_in_place_are_the_ones_filtered(holed):
    expected = 2 * gf.linear_diffusion(holed).data
    holed.data[...] *= 2
    np.testing.assert_array_equal(gf.linear_diffusion(holed).data, expected)


def test_a_volume_on_the_device_stays_there(cuda, small_cube):
    import cupy

    result = gf.linear_diffusion(gf.Volume.from_array(cupy.asarray(small_cube[0]), interval=4))
    assert isinstance(result.data, cupy.ndarray)
    np.testing.assert_allclose(result[:], gf.linear_diffusion(small_cube[0], backend="numpy"), atol=1e-5)


def test_to_xarray_has_the_surveys_numbers(holed):
    array = gf.coherence(holed).to_xarray()
    assert (array.name, array.dims, array.time.units) == ("coherence", ("inline", "crossline", "time"), "ms")
    np.testing.assert_array_equal(array.inline, holed.inlines)
    assert float(array.cdp_x[2, 3]) == holed.coordinates(2, 3)[0]


@pytest.mark.parametrize("window", ["10,30", "1640ms,1.72s"])
@pytest.mark.parametrize("ending", ["sgy", "rsf"])
def test_a_window_from_a_trial_acts_at_the_same_times(window, ending, gpufilt, small_cube):
    data = np.concatenate([small_cube[2], small_cube[9]], axis=-1)
    gf.write("whole.sgy", data, interval=4, start=1440)
    gpufilt(f"convert whole.sgy copy.{ending}")
    gpufilt(f"denoise whole.sgy trial.sgy --time-range 1600:1.8s --time-window {window} --save-estimate e.json")
    gpufilt(f"denoise copy.{ending} out.npy --estimate e.json")
    for result in (np.load("out.npy"), gf.denoise(gf.read("whole.sgy"), estimate="e.json").data):
        assert np.flatnonzero((result != data).any(axis=0)).tolist() == list(range(50, 70))
    stored = json.loads(Path("e.json").read_text())
    assert stored["version"] == 1 and stored["options"]["time_window"] == [10, 30]


def test_a_spectrum_from_a_trial_acts_at_the_same_times():
    time = np.arange(600)
    rng = np.random.default_rng(0)
    data = np.sin(np.where(time < 400, 1.5, 0.4) * time + rng.uniform(0, 6, (20, 1))) + 0.1 * rng.standard_normal(
        (20, 600)
    )
    whole = gf.Volume.from_array(data, interval=4)
    part = whole.part(time_range=(1000, None))
    estimate = gf.estimate(gf.balance_spectrum, part, half_height=20)
    on_part = gf.balance_spectrum(part, estimate=estimate).data[:, 60:-60]
    assert gf.synthetic.snr(on_part, gf.balance_spectrum(whole, estimate=estimate).data[:, 310:-60]) > 25
    unplaced = replace(estimate, vertical=None)
    assert gf.synthetic.snr(on_part, gf.balance_spectrum(whole, estimate=unplaced).data[:, 310:-60]) < 10


@pytest.mark.parametrize(
    "options", [{"interval": "4 Hz"}, {"interval": 0}, {"start": 5}, {"spacing": (1, 2, 3)}, {"spacing": "4 ms"}]
)
def test_from_array_refuses_sizes_that_make_no_sense(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gf.Volume.from_array(np.ones((4, 5)), **options)


def test_slopes_in_another_unit_are_not_taken_for_samples(gpufilt, holed):
    timed, plain = gf.slopes(holed, unit="ms/m"), gf.slopes(holed)
    for data in (holed, holed.data):
        with pytest.raises(ValueError, match="slopes are in ms/m"):
            gf.coherence(data, slopes=timed)
    np.testing.assert_allclose(gf.convert_slopes(timed, unit="ms/m"), plain.data, atol=1e-5)
    gpufilt("slopes holed.sgy p.sgy --slope-unit ms/m")
    assert "--slope-unit" in gpufilt("coherence holed.sgy c.sgy --slopes p.sgy", code=1).err
    gpufilt("coherence holed.sgy c.sgy --slopes p.sgy --slope-unit ms/m")


@pytest.mark.parametrize("ending", ["sgy", "rsf", "zarr"])
@pytest.mark.parametrize("shape", [(6, 9, 20), (9, 20)])
@pytest.mark.filterwarnings("error")
def test_the_spacing_of_an_array_reaches_the_file(ending, shape, tmp_path):
    spacing = (25, 12.5)[: len(shape) - 1]
    volume = gf.Volume.from_array(np.ones(shape), interval=2, spacing=spacing)
    gf.write(tmp_path / f"out.{ending}", volume.with_data(2 * volume.data))
    again = gf.read(tmp_path / f"out.{ending}")
    assert again.geometry.bins == pytest.approx(spacing) and again.geometry.interval == 2 and (again.data == 2).all()
