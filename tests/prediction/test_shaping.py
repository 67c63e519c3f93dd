"""Triangle smoothing, smooth division, local similarity, orthogonalization and stacking."""

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.filters.structure.coarse import CoarseGrid
from gpufilt.synthetic import faulted, noisy, snr

CLEAN = faulted((96, 128), faults=1).clean


def random(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def triangle(u, radius):
    for axis, r in enumerate(radius):
        u = ndimage.convolve1d(u, (r - np.abs(np.arange(1 - r, r))) / r**2, axis, mode="reflect")
    return u


@pytest.mark.parametrize("radius", [(3, 1), (2, 7), (4, 2, 5)])
def test_triangle_smoothing_is_scipys(backend, radius):
    u = random((9, 11, 21)[-len(radius) :])
    np.testing.assert_allclose(gf.triangle_smooth(u, radius=radius, backend=backend), triangle(u, radius), atol=1e-6)


@pytest.mark.parametrize("radius", [3, 500])
def test_triangle_smoothing_keeps_constants_and_missing_samples(radius):
    u = np.full((6, 7, 20), 2.5, np.float32)
    u[2], u[4, 3, 10] = 0, np.nan
    np.testing.assert_allclose(gf.triangle_smooth(u, radius=radius), u, rtol=1e-4)


@pytest.mark.parametrize("radius", [1, 3, 4, 5, 8, 13, 30])
def test_the_coarse_window_has_the_width_of_two_triangles(radius):
    backend, x = get_backend("cpu"), np.arange(201.0) - 100
    parabola = backend.asarray(x[:, None] ** 2 + x**2)
    grid = CoarseGrid(backend, parabola.shape, (radius, radius), origin=(7, 3))
    added = grid.refine(grid.window(grid.coarsen(parabola))) - parabola
    assert added[88:112, 88:112].mean() == pytest.approx(2 * (radius**2 - 1) / 3, rel=0.01, abs=1e-3)


def test_division_solves_the_shaping_equations():
    """Signs have the same energy everywhere, so the local λ² is the paper's."""
    shape, radius = (8, 12), (2, 3)
    n, w = random(shape), 2 * np.sign(random(shape, 1))
    np.testing.assert_allclose(
        gf.smooth_divide(n, w, radius=radius), triangle(triangle(n / w, radius), radius), atol=1e-4
    )


@pytest.mark.parametrize(("radius", "agreement"), [(3, 20), (5, 20)])
def test_division_is_close_to_a_dense_solution_with_one_lambda(radius, agreement):
    shape = (20, 24)
    w = random(shape)
    n = w * ndimage.gaussian_filter(random(shape, 1), 2) * 10 + 0.3 * random(shape, 2)
    smoothing = np.array(
        [triangle(triangle(e.reshape(shape), [radius] * 2), [radius] * 2).ravel() for e in np.eye(480)]
    )
    level = np.mean(w**2)
    exact = np.linalg.solve(level * np.eye(480) + smoothing * (w.ravel() ** 2 - level), smoothing @ (w * n).ravel())
    assert snr(exact.reshape(shape), gf.smooth_divide(n, w, radius=radius)) > agreement


@pytest.mark.parametrize("radius", [1, 2, 5, (1, 12), 1000])
def test_a_constant_ratio_is_found_at_any_amplitude_and_across_gaps(radius):
    w = CLEAN * np.geomspace(1e-10, 1e-14, 128) * np.where(np.arange(96) < 50, 1, 0.01)[:, None]
    if radius != 1:
        w[:, 60:63] = np.nan
    np.testing.assert_allclose(gf.smooth_divide(-3e10 * w, w, radius=radius)[np.abs(w) > 1e-18], -3e10, rtol=0.02)


def test_division_by_zero_gives_zero():
    assert not gf.smooth_divide(CLEAN, 0 * CLEAN).any()


@pytest.mark.parametrize("shape", [(21, 40), (7, 9, 25)])
def test_a_scaled_copy_is_similar(backend, shape):
    a = random(shape)
    np.testing.assert_allclose(gf.local_similarity(a, -1e-20 * a, backend=backend), 1, atol=0.01)
    np.testing.assert_allclose(gf.local_similarity(1e20 * a, -a, signed=True, backend=backend), -1, atol=0.01)


def test_similarity_is_the_local_squared_correlation():
    a, other = random((120, 100)), random((120, 100), 1)
    truth = np.repeat([0.9, -0.6, 0.0], 40)[:, None]
    b = truth * a + np.sqrt(1 - truth**2) * other
    squared, signed = gf.local_similarity(a, b), gf.local_similarity(a, b, signed=True)
    np.testing.assert_allclose(signed**2, squared, atol=1e-6)
    np.testing.assert_allclose([signed[x : x + 20].mean() for x in (10, 50, 90)], [0.9, -0.6, 0], atol=0.05)
    np.testing.assert_allclose(gf.local_similarity(b, a), squared, atol=1e-5)


def test_a_radius_larger_than_the_data_gives_the_global_correlation():
    b = noisy(CLEAN, 0)
    found = gf.local_similarity(CLEAN, b, radius=100_000, signed=True)
    np.testing.assert_allclose(found, np.corrcoef(CLEAN.ravel(), b.ravel())[0, 1], atol=0.01)


def test_zero_and_dead_data_have_no_similarity_and_spoil_none():
    a, b = CLEAN.copy(), CLEAN.copy()
    a[20:70, :90], b[80], b[5, 7] = 0, 0, np.nan
    found, live = gf.local_similarity(a, b), np.abs(a * b) > 0
    assert not found[~live].any()
    np.testing.assert_allclose(found[live], 1, atol=0.02)
    assert not gf.local_similarity(0 * CLEAN, CLEAN).any()
    assert not gf.local_similarity(0 * CLEAN, 0 * CLEAN, live=True, signed=True).any()


def test_a_live_mask_overrides_the_mutes_of_both():
    a = np.zeros((9, 30))
    a[:, 15] = 1
    assert gf.local_similarity(a, a, live=True)[4, 14] == pytest.approx(1, abs=0.01)


def test_orthogonalization_undoes_dimming(backend):
    data = random((20, 31))
    signal, noise = gf.orthogonalize(0.8 * data, 0.2 * data, backend=backend)
    np.testing.assert_allclose(signal, data, atol=0.01)
    np.testing.assert_allclose(noise, 0, atol=0.01)


def test_orthogonalization_returns_what_a_blur_removed():
    data = noisy(CLEAN, 3)
    blurred = ndimage.gaussian_filter(data, 1.6)
    blurred[10] = data[10] = np.nan
    signal, noise = gf.orthogonalize(blurred, data - blurred)
    np.testing.assert_allclose(signal + noise, data, atol=1e-5)
    assert snr(CLEAN, signal, np.isfinite(data)) > snr(CLEAN, blurred, np.isfinite(data)) + 2
    assert gf.local_similarity(signal, noise).mean() < 0.2 * gf.local_similarity(blurred, data - blurred).mean()


@pytest.mark.parametrize("function", [gf.local_similarity, gf.orthogonalize, gf.smooth_divide])
def test_mismatched_shapes_are_named(function):
    with pytest.raises(ValueError, match=r"must have the shape \(96, 128\) to go with the data, not \(96, 127\)"):
        function(CLEAN, CLEAN[:, 1:])


def gathers(count=16):
    return CLEAN[::24], np.repeat(CLEAN[::24, None], count, axis=1) + 0.5 * random((4, count, 128))


@pytest.mark.parametrize("fault", ["burst", "reversed", "late"])
def test_the_stack_leaves_bad_traces_out(fault):
    truth, data = gathers()
    bad = data[:, :3]
    data[:, :3] = {"burst": bad + 6 * random(bad.shape, 1), "reversed": -bad, "late": np.roll(bad, 4, -1)}[fault]
    assert snr(truth, gf.similarity_stack(data)) > snr(truth, data.mean(axis=1)) + 4
    assert snr(truth, gf.similarity_stack(data, reference=truth)) > snr(truth, data.mean(axis=1)) + 4


def test_the_stack_at_threshold_1_is_the_mean_of_live_traces(backend):
    data = gathers(5)[1][..., :40]
    data[:, 3:, :15], data[1] = np.nan, 0
    found = gf.similarity_stack(data, threshold=1, backend=backend)
    np.testing.assert_allclose(found, np.nanmean(data, axis=1), atol=1e-5)


def test_gathers_are_stacked_one_by_one_whatever_their_kind():
    xarray, dask = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    truth, data = gathers()
    np.testing.assert_array_equal(gf.similarity_stack(data[:, :1], threshold=1).shape, truth.shape)
    labelled = xarray.DataArray(dask.from_array(data, (3, 5, 50)), dims=("cdp", "offset", "t"))
    lazy = gf.similarity_stack(labelled, reference=truth, live=np.ones((4, 16), bool))
    assert lazy.dims == ("cdp", "t")
    assert isinstance(lazy.data, dask.Array)
    assert snr(gf.similarity_stack(data[2], reference=truth[2]), lazy.values[2]) > 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 2}, "at most 1"),
        ({"radius": (1, 2, 3)}, "traces and samples"),
        ({"reference": np.ones(128)}, r"the stack's shape \(4, 128\)"),
        ({"live": np.ones(3, bool)}, "live must have the shape"),
    ],
)
def test_bad_options_of_the_stack_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        gf.similarity_stack(gathers()[1], **options)
