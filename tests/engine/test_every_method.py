"""What each Method declares about tiles is true. A new Method is tested here as soon as it exists, on its examples."""

import inspect
import math
import tracemalloc

import numpy as np
import pytest

import gpufilt._public  # defines the methods
from gpufilt.backends import get_backend
from gpufilt.engine import METHODS, FilterJob, tiles
from gpufilt.engine.pipeline import Gathered, TileComputer, TileJob, stream

NAMES = sorted(METHODS)


def first_examples(name):
    """The first example of each rank."""
    found = {}
    for example in METHODS[name].examples():
        job = FilterJob(example.method, {name: np.asarray(array) for name, array in example.arrays.items()})
        found.setdefault(len(job.shape), (job, example.agreement))
    return list(found.values())


def grown(job, shape):
    """The job with its inputs mirrored out to `shape`."""
    sources = {}
    for name, array in job.sources.items():
        lengths = tiles.extent(job.key(name, tuple(slice(0, n) for n in shape)))
        padding = [(0, wanted - n) for wanted, n in zip(lengths, array.shape, strict=True)]
        sources[name] = np.pad(array, padding, mode="symmetric") if array.ndim else array
    return FilterJob(job.method, sources)


def decibels(whole, tiled):
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(tiled))
    error = np.nansum(np.square(whole - tiled, dtype=float))
    return 10 * math.log10(np.nansum(np.square(whole, dtype=float)) / error) if error else math.inf


@pytest.mark.parametrize("name", NAMES)
def test_tiles_match_the_whole(name):
    backend = get_backend()
    for small, agreement in first_examples(name):
        guess = small.needs(small.settle(backend))
        for axis in (axis for axis, whole in enumerate(tiles.whole_axes(guess)) if not whole):
            # One axis at a time is long enough for the halos to end inside it.
            length = max(3 * guess.halo[axis] + 3 * guess.align + 9, small.shape[axis])
            job = grown(small, [length if k == axis else n for k, n in enumerate(small.shape)])
            estimate = job.settle(backend)
            edges = [[0, n // 3 + 1, 2 * n // 3, n] if k == axis else [0, n] for k, n in enumerate(job.shape)]
            parts = [TileJob(job, tile, estimate) for tile in tiles.tiles_of(edges, job.shape, job.needs(estimate))]
            gathered = Gathered(job.whole)
            stream(parts, 3, TileComputer(backend), lambda part, results, to=gathered: to.put(part.tile.core, results))
            for output, *pair in zip(
                job.method.outputs(), job.compute(backend, estimate), gathered.arrays, strict=True
            ):
                assert decibels(*pair) >= min(agreement, 60), f"{output.name}, cut along axis {axis} of {job.shape}"


@pytest.mark.parametrize("name", NAMES)
def test_declared_memory_is_enough(name):
    backend = get_backend()
    small, _ = max(first_examples(name), key=lambda example: len(example[0].shape))
    estimate = small.settle(backend)
    small.compute(backend, estimate)  # loads the kernels and modules
    job = grown(small, np.maximum(small.shape, (40, 48, 96) if len(small.shape) == 3 else (360, 512)))
    data = job.sources[job.method.inputs[0].name] = job.sources[job.method.inputs[0].name].astype(np.float32)
    data[5:8, ..., :9] = np.nan  # missing samples cost memory too
    estimate = job.settle(backend)
    tracemalloc.start()
    try:
        job.compute(backend, estimate)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A megabyte is for buffers that do not grow with the tile.
    assert (peak - 2**20) / data.nbytes <= job.needs(estimate).memory


@pytest.mark.parametrize("name", [name for name in NAMES if METHODS[name].function])
def test_what_can_be_estimated_takes_its_estimate(name):
    function, example = METHODS[name].function, next(iter(METHODS[name].examples()))
    parameters = inspect.signature(function).parameters
    given = {key: value for key, value in (example.arrays | example.method.options()).items() if key in parameters}
    arrays = {key: value for key, value in given.items() if key in example.arrays}
    if name == "skeletonize":  # its arrays come as one argument
        arrays = {"faults": tuple(example.arrays.values())}
        given |= arrays
    np.testing.assert_equal(function(**arrays, estimate=gpufilt.estimate(function, **given)), function(**given))
