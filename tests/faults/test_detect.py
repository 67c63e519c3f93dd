"""`detect_faults` on models whose faults are known, and on field data."""

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from benchmarks.cases import fault_f1
from benchmarks.faults import CUBE, SECTION, hale_likelihood, normal_error, unfaulted
from gpufilt.synthetic import faulted, noisy


@pytest.mark.parametrize(("seed", "kind", "level"), [(0, "white", 0), (0, "band", 3), (11, "band", 3)])
def test_the_faults_of_a_noisy_cube_are_found_measured_and_told_apart(seed, kind, level):
    model = faulted(CUBE, seed, faults=2)
    faults = gf.detect_faults(noisy(model.clean, level, kind, seed + 1))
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


def test_a_section_on_every_backend_and_at_any_amplitude(backend):
    model = faulted((96, 128), 1, faults=1)
    data = noisy(model.clean, 6)
    faults = gf.detect_faults(data * 1e-20, backend=backend)
    picked = faults.probability > 0
    assert fault_f1(model, picked) > 0.95
    assert np.median(faults.dip[picked]) == pytest.approx(np.degrees(np.arccos(-model.faults[0].normal[1])), abs=2)
    assert np.median(faults.azimuth[picked]) == (0 if model.faults[0].normal[0] > 0 else 180)
    assert np.mean(picked != (gf.detect_faults(data).probability > 0)) < 1e-3


def test_scattered_dead_traces_neither_hide_faults_nor_make_them():
    model = faulted((32, 32, 64), 4, faults=1)
    live = np.random.default_rng(0).random((32, 32, 1)) > 0.2
    picked = gf.detect_faults(noisy(model.clean, 3) * live).probability > 0
    assert fault_f1(model, picked) > 0.9 and not (picked & ~live).any()


def test_faults_are_found_in_unsigned_integers():
    model = faulted((96, 128), 1, faults=1)
    data = np.rint(128 + 20 * noisy(model.clean, 6)).astype(np.uint8)
    data[70], data[:9, :12] = 0, 0
    assert fault_f1(model, gf.detect_faults(data).probability > 0) > 0.95


@pytest.mark.parametrize("name", ["band-3", "unconformity", "ragged edge"])
@pytest.mark.parametrize("shape", [(56, 48, 96), SECTION])
def test_unfaulted_data_is_left_unmarked(name, shape):
    assert np.mean(gf.detect_faults(unfaulted(name, shape, 5)).probability > 0) < 1e-3


def test_the_rival_in_the_benchmark_is_sound():
    i, _, t = np.indices((24, 12, 48))
    across = i - 11.5 - 0.2 * (t - 24)
    assert hale_likelihood(np.sin(0.6 * t)).max() < 0.01
    likelihood = hale_likelihood(np.sin(0.6 * (t + 5 * (across > 0))))
    assert np.percentile(np.abs(across[likelihood > 0.9 * likelihood.max()]), 90) <= 1


def test_finely_sampled_data():
    model = faulted((200, 512), 2, frequency=0.04, faults=2)
    assert fault_f1(model, gf.detect_faults(noisy(model.clean, 6)).probability > 0) > 0.92


def test_tiles_find_the_same_faults():
    import dask.array

    model = faulted((400, 400), 3)
    data = noisy(model.clean, 3, "band")
    whole = gf.detect_faults(data).probability
    tiled = gf.detect_faults(dask.array.from_array(data, (100, 200))).probability.compute(scheduler="synchronous")
    assert abs(fault_f1(model, tiled > 0) - fault_f1(model, whole > 0)) <= 0.01
    assert np.sum((tiled > 0) != (whole > 0)) <= 0.01 * np.sum(whole > 0)


def test_given_slopes_are_used():
    model = faulted((96, 128), 1, faults=1)
    right, wrong = (gf.detect_faults(model.clean, slopes=np.add(model.slopes, shift)) for shift in (0, 3))
    assert fault_f1(model, right.probability > 0) > 0.95 > fault_f1(model, wrong.probability > 0)


@pytest.mark.parametrize("shape", [(1, 40), (2, 3), (5, 1), (3, 4, 9), (1, 9, 20)])
@pytest.mark.parametrize("value", [0, 1, np.nan, None])
def test_tiny_and_empty_data(shape, value):
    data = np.random.default_rng(0).standard_normal(shape) if value is None else np.full(shape, value)
    probability = gf.detect_faults(data).probability
    assert probability.shape == shape
    assert np.isfinite(probability).all()
    assert value is None or not probability.any()


@pytest.mark.parametrize(("name", "ours", "theirs"), [("teapot", 0.5, 0.7), ("f3", 0.85, 0.35), ("campos", 0.75, 0.7)])
def test_field_sections_agree_with_another_program(shared_data, name, ours, theirs):
    """Its output is no truth, and marks fainter faults than our default does; but the two must mostly overlap."""
    picked = gf.detect_faults(np.load(shared_data / f"field/section_{name}.npy")).probability > 0
    other = np.load(shared_data / f"field/section_{name}_faults.npy")
    assert ndimage.binary_dilation(other > 0.3, iterations=3)[picked].mean() > ours
    assert ndimage.binary_dilation(picked, iterations=3)[other > 0.6].mean() > theirs
