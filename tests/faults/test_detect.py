"""`detect_faults` on models whose faults are known, and on field data."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from benchmarks.cases import fault_f1
from benchmarks.faults import CUBE, SECTION, hale_likelihood, labelled_f1, normal_error, unfaulted
from gpufilt.filters.faults.detect import DetectFaults
from gpufilt.synthetic import faulted, noisy
from tests.engine import test_every_method
from tests.faults.models import layers


@pytest.fixture(params=["learned", "scan"])
def detect(request):
    return partial(gf.detect_faults, method=request.param)


@pytest.mark.parametrize(("seed", "kind", "level"), [(0, "white", 0), (0, "band", 3), (11, "band", 3)])
def test_the_faults_of_a_noisy_cube_are_found_measured_and_told_apart(detect, seed, kind, level):
    model = faulted(CUBE, seed, faults=2)
    faults = detect(noisy(model.clean, level, kind, seed + 1))
    assert fault_f1(model, faults.probability > 0) >= 0.95
    assert normal_error(model, faults) <= 5
    assert np.array_equal(np.isnan(faults.azimuth), faults.probability == 0)
    labels = gf.label_faults(faults)
    planes = set()
    for label in (1, 2):
        near = [np.mean(np.abs((np.argwhere(labels == label) - f.point) @ f.normal) < 2) for f in model.faults]
        assert max(near) > 0.95
        planes.add(np.argmax(near))
    assert planes == {0, 1}


def test_a_section_on_every_backend_and_at_any_amplitude(detect, backend):
    model = faulted((96, 128), 1, faults=1)
    data = noisy(model.clean, 6)
    faults = detect(data * 1e-20, backend=backend)
    picked = faults.probability > 0
    assert fault_f1(model, picked) > 0.95
    assert np.median(faults.dip[picked]) == pytest.approx(np.degrees(np.arccos(-model.faults[0].normal[1])), abs=2)
    assert np.median(faults.azimuth[picked]) == (0 if model.faults[0].normal[0] > 0 else 180)
    assert np.mean(picked != (detect(data).probability > 0)) < 1e-3


def test_scattered_dead_traces_neither_hide_faults_nor_make_them(detect):
    model = faulted((32, 32, 64), 4, faults=1)
    live = np.random.default_rng(0).random((32, 32, 1)) > 0.2
    picked = detect(noisy(model.clean, 3) * live).probability > 0
    assert fault_f1(model, picked) > 0.9 and not (picked & ~live).any()


def test_faults_are_found_in_unsigned_integers(detect):
    model = faulted((96, 128), 1, faults=1)
    data = np.rint(128 + 20 * noisy(model.clean, 6)).astype(np.uint8)
    data[70], data[:9, :12] = 0, 0
    assert fault_f1(model, detect(data).probability > 0) > 0.95


@pytest.mark.parametrize("name", ["band-3", "unconformity", "ragged edge"])
@pytest.mark.parametrize("shape", [(56, 48, 96), SECTION])
def test_unfaulted_data_is_left_unmarked(detect, name, shape):
    assert np.mean(detect(unfaulted(name, shape, 5)).probability > 0) < 1e-3


@pytest.mark.parametrize("shape", [(160, 200), (48, 16, 96)])
@pytest.mark.parametrize("mark", ["step", "ramp", "loud traces", "stepped mute", "short traces", "gap", "NaN", "dead"])
def test_gain_mutes_and_dead_traces_make_no_faults(detect, shape, mark):
    x, *_, t = np.indices(shape)
    data, middle = noisy(layers(t - 0.2 * x), 14), shape[0] // 2
    data *= {
        "step": np.where(x < middle, 1, 3),
        "ramp": np.interp(x, (middle - 5, middle + 5), (1, 4)),
        "loud traces": np.where(x % 17 == 9, 5, 1),
        "stepped mute": t > 50 * (x // 20 % 2),
        "short traces": (x < middle) | (t < 40),
        "gap": np.abs(x - middle) > 3,
        "NaN": np.where((np.abs(x - middle) < 6) & (np.abs(t - 50) < 30), np.nan, 1),
        "dead": x % 9 != 4,
    }[mark]
    assert not detect(data).probability.any()


@pytest.mark.parametrize(
    ("kind", "course", "throw", "extent"),
    [
        ("listric", lambda t: 20 + 0.1 * t + 0.005 * t**2, 6, 200),
        ("low angle", lambda t: 1.4 * t - 10, 7, 200),
        ("small throw", lambda t: 70 + 0.2 * t, 1.2, 200),
        ("short", lambda t: 70 + 0.3 * t, 4, 20),
    ],
)
def test_faults_of_other_shapes_are_found_whole(kind, course, throw, extent):
    x, t = np.indices((200, 128))
    across = (x - course(t)) / np.hypot(1, course(t + 0.5) - course(t - 0.5))
    throw = throw * np.maximum(1 - ((t - 64) / extent) ** 2, 0)
    labels = gf.label_faults(gf.detect_faults(noisy(layers(t + 0.1 * x - throw / 2 * np.sign(across)), 12)))
    assert labels.max() == 1 and labelled_f1(labels > 0, (np.abs(across) < 0.5) & (throw > 0.5)) > 0.85


def test_a_wide_zone_without_reflections_is_one_fault():
    x, t = np.indices((240, 300))
    across = x - 70 - 0.3 * t
    data = noisy(layers(t - 17 * (across > 0)) * (1 - np.exp(-((across / 12) ** 4))), 8, "band")
    labels = gf.label_faults(gf.detect_faults(data))
    assert np.abs(across[labels > 0]).max() < 16 and np.ptp(t[labels == 1]) > 250


def test_an_estimate_of_an_earlier_release_repeats_its_result():
    """That result has a false fault at the step of gain."""
    data = noisy(faulted((96, 128), 1, faults=1).clean, 6) * np.where(np.arange(96) < 20, 1, 2)[:, None]
    saved = Path(__file__).with_name("estimate_of_scan.json")
    probability = gf.detect_faults(data, estimate=saved).probability
    assert (np.count_nonzero(probability), probability.sum()) == pytest.approx((173, 154.968), rel=1e-4)
    with pytest.raises(ValueError, match="made with method=scan"):
        gf.detect_faults(data, estimate=saved, method="learned")


def test_an_estimate_names_its_networks():
    data = faulted((40, 64), faults=1).clean
    settled = gf.estimate(gf.detect_faults, data)
    settled.numbers["networks"][0] = "fault-lines-99"
    with pytest.raises(ValueError, match="no network 'fault-lines-99'"):
        gf.detect_faults(data, estimate=settled)


def test_the_rival_in_the_benchmark_is_sound():
    i, _, t = np.indices((24, 12, 48))
    across = i - 11.5 - 0.2 * (t - 24)
    assert hale_likelihood(np.sin(0.6 * t)).max() < 0.01
    likelihood = hale_likelihood(np.sin(0.6 * (t + 5 * (across > 0))))
    assert np.percentile(np.abs(across[likelihood > 0.9 * likelihood.max()]), 90) <= 1


def test_finely_sampled_data(detect):
    model = faulted((200, 512), 2, frequency=0.04, faults=2)
    assert fault_f1(model, detect(noisy(model.clean, 6)).probability > 0) > 0.92


def test_tiles_find_the_same_faults(detect):
    import dask.array

    model = faulted((400, 400), 3)
    data = noisy(model.clean, 3, "band")
    whole = detect(data).probability
    tiled = detect(dask.array.from_array(data, (100, 200))).probability.compute(scheduler="synchronous")
    assert abs(fault_f1(model, tiled > 0) - fault_f1(model, whole > 0)) <= 0.01
    assert np.sum((tiled > 0) != (whole > 0)) <= 0.01 * np.sum(whole > 0)


@pytest.mark.parametrize(("shape", "chunks"), [((200, 20, 48), (67, 20, 48)), ((20, 20, 300), (20, 20, 101))])
def test_tiles_of_a_cube_have_no_seams(shape, chunks):
    import dask.array

    x, _, t = np.indices(shape)
    data = noisy(layers(t + 5 * ((x - 0.1 * t) // 13 % 2)), 6)
    whole = gf.detect_faults(data).probability
    tiled = gf.detect_faults(dask.array.from_array(data, chunks)).probability.compute(scheduler="synchronous")
    assert np.mean(whole > 0) > 0.02 and np.sum(np.abs(tiled - whole) > 0.01) <= 1e-3 * np.sum(whole > 0)


def test_the_scan_declares_its_tiles_truly(monkeypatch):
    """The tests of every method take only the first example of each rank, which is the learned detector's."""
    examples = [example for example in DetectFaults.examples() if example.method.method == "scan"]
    monkeypatch.setattr(DetectFaults, "examples", lambda: examples)
    test_every_method.test_tiles_match_the_whole("faults")
    test_every_method.test_declared_memory_is_enough("faults")


def test_given_slopes_are_used():
    model = faulted((96, 128), 1, faults=1)
    right, wrong = (
        gf.detect_faults(model.clean, method="scan", slopes=np.add(model.slopes, shift)) for shift in (0, 3)
    )
    assert fault_f1(model, right.probability > 0) > 0.95 > fault_f1(model, wrong.probability > 0)


def test_given_slopes_steer_the_learned_detector_in_a_cube():
    model = faulted((32, 32, 64), 4, faults=1)
    data = noisy(model.clean, 0)
    right, wrong = (gf.detect_faults(data, slopes=np.add(model.slopes, shift)) for shift in (0, 4))
    assert fault_f1(model, right.probability > 0) > 0.95 > fault_f1(model, wrong.probability > 0)


@pytest.mark.parametrize("shape", [(1, 40), (2, 3), (5, 1), (3, 4, 9), (1, 9, 20)])
@pytest.mark.parametrize("value", [0, 1, np.nan, None])
def test_tiny_and_empty_data(detect, shape, value):
    data = np.random.default_rng(0).standard_normal(shape) if value is None else np.full(shape, value)
    probability = detect(data).probability
    assert probability.shape == shape
    assert np.isfinite(probability).all()
    assert value is None or not probability.any()


@pytest.mark.parametrize(
    ("method", "name", "ours", "theirs"),
    [
        *(("scan", *case) for case in [("teapot", 0.5, 0.7), ("f3", 0.85, 0.35), ("campos", 0.75, 0.7)]),
        *(("learned", *case) for case in [("teapot", 0.75, 0.5), ("f3", 0.9, 0.2), ("campos", 0.9, 0.45)]),
    ],
)
def test_field_sections_agree_with_another_program(shared_data, method, name, ours, theirs):
    """Its output is no truth, and marks fainter faults than we do. The learned detector marks fewer, and surer ones."""
    picked = gf.detect_faults(np.load(shared_data / f"field/section_{name}.npy"), method=method).probability > 0
    other = np.load(shared_data / f"field/section_{name}_faults.npy")
    assert ndimage.binary_dilation(other > 0.3, iterations=3)[picked].mean() > ours
    assert ndimage.binary_dilation(picked, iterations=3)[other > 0.6].mean() > theirs


def test_the_large_fault_of_the_penobscot_line_comes_whole(shared_data):
    line = gf.read(shared_data / "field/line_penobscot_xl1155.sgy")
    heights = gf.fault_table(gf.label_faults(gf.detect_faults(line.data)), like=line)["height_ms"]
    assert len(heights) <= 30 and heights[0] >= 2000
