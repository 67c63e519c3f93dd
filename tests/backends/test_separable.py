import numpy as np
import pytest
from scipy import ndimage

from gpufilt.backends import dot, get_backend, separable


@pytest.mark.parametrize("seed", range(12))
def test_matches_scipy_on_any_shape_and_radius(backend, seed):
    rng, engine = np.random.default_rng(seed), get_backend(backend)
    shape = tuple(int(n) for n in rng.choice([1, 2, 5, 17, 33, 70], 2 + seed % 2))
    weights = [
        rng.standard_normal(2 * r + 1) / (r + 1) if r >= 0 else None
        for r in rng.choice([-1, 0, 1, 4, 13, 60], len(shape))
    ]
    u, v = rng.standard_normal((2, *shape)).astype(np.float32)
    times = v if seed % 3 == 0 else None
    wanted = u.astype(float) * (1 if times is None else times)
    for axis, row in enumerate(weights):
        if row is not None:  # pad first: SciPy's own reflection is only right within the data's length
            radius, n = len(row) // 2, shape[axis]
            padded = np.pad(wanted, [(radius, radius) if a == axis else (0, 0) for a in range(u.ndim)], "symmetric")
            wanted = np.take(ndimage.correlate1d(padded, row, axis), range(radius, radius + n), axis)
    got = separable(engine, engine.asarray(u), weights, times=None if times is None else engine.asarray(times))
    np.testing.assert_allclose(engine.to_host(got), wanted, atol=1e-5 * max(abs(wanted).max(), 1))


def test_long_rows_are_cut_into_blocks_without_seams():
    u = np.random.default_rng(0).standard_normal((6, 700, 40)).astype(np.float32)
    weights = [np.hanning(9)] * 3
    np.testing.assert_allclose(*(separable(get_backend(b), u, weights) for b in ("cpu", "numpy")), atol=1e-4)


@pytest.mark.parametrize("size", [1, 31, 2048, 2049, 100_003])
def test_dot(backend, size):
    engine = get_backend(backend)
    a, b = np.random.default_rng(size).random((2, size)).astype(np.float32)
    assert dot(engine, engine.asarray(a), engine.asarray(b)) == pytest.approx(a.astype(float) @ b, rel=1e-6)


@pytest.mark.parametrize(("shape", "radii"), [((3, 5, 6, 9), (2, 1, 3)), ((2, 3, 7, 20), (2, 4)), ((2, 3, 60), (50,))])
def test_the_arrays_of_a_stack_are_filtered_each_on_its_own(backend, shape, radii):
    rng, device = np.random.default_rng(0), get_backend(backend)
    weights, (u, times) = [rng.normal(size=2 * radius + 1) for radius in radii], rng.normal(size=(2, *shape))
    expected = u * times
    for axis, row in enumerate(weights, -len(weights)):
        expected = ndimage.correlate1d(expected, row, axis, mode="reflect")
    found = separable(device, device.asarray(u), weights, times=device.asarray(times))
    np.testing.assert_allclose(device.to_host(found), expected, atol=1e-4)
