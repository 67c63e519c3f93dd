"""What `denoise` and `detect_faults` ask of a GPU. The counts do not grow with the volume."""

import numpy as np
import pytest

import gpufilt as gf
from benchmarks.ceiling import MOST_DOWNLOADS, MOST_LAUNCHES
from benchmarks.free_device import FreeDevice
from benchmarks.survey_noise import with_shared_noise
from gpufilt.synthetic import faulted, noisy


@pytest.fixture(scope="module")
def clean():
    """Just larger than the sample blocks together, so that the estimate cuts some. No fault looks like a stripe."""
    return faulted((66, 64, 128), faults=0).clean


@pytest.mark.parametrize(
    ("function", "noise"),
    [(gf.denoise, noisy), (gf.denoise, with_shared_noise), (gf.detect_faults, noisy)],
    ids=["random noise", "shared noise", "faults"],
)
def test_launches_and_downloads_are_few(clean, function, noise):
    data = noise(clean, 4)
    with FreeDevice().installed() as device:
        counts = device.record(lambda: function(data, backend="cuda"))
    assert counts.kernels["cut_boxes"]
    assert counts.launches <= MOST_LAUNCHES
    assert counts.waits <= MOST_DOWNLOADS


def test_every_operation_counts_and_a_replay_repeats_the_downloads():
    data, results = np.arange(12, dtype=np.float32).reshape(3, 4), []

    def call():
        import cupy

        array = cupy.asarray(data)
        joined = cupy.stack([array, array[::-1] + 1])  # a sum, and a copy of each
        joined.sum(axis=0, out=array)
        results.append(array.get())

    with FreeDevice().installed() as device:
        counts = device.record(call)
        device.replay(call)
    assert (counts.launches, counts.waits) == (4, 1)
    np.testing.assert_array_equal(results, [data + data[::-1] + 1] * 2)
