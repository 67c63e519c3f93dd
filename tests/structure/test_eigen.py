import numpy as np
import pytest

import gpufilt as gf

SPECTRA = [
    (3, 2, 1), (1, 0, 0), (1, 1, 0), (1, 0.3, 0.3), (1, 1, 1), (1 + 1e-6, 1, 1 - 1e-6), (1 + 1e-4, 1, 1),
    (1, 1 - 1e-7, 0.5), (1, 1e-7, 1e-14), (0, 0, 0), (1, -0.5, -2), (1, 0, -1),
]  # fmt: skip


def matrices(rank, count=300):
    """Every spectrum, and random ones, in random frames and along the axes."""
    rng = np.random.default_rng(rank)
    spectra = np.vstack([np.repeat(SPECTRA, count, axis=0), rng.random((10 * count, 3))])[:, :rank]
    frames = np.linalg.qr(rng.standard_normal((len(spectra), rank, rank)))[0]
    frames[::10] = [rng.permutation(np.eye(rank)) for _ in frames[::10]]
    return np.einsum("nak,nk,nbk->nab", frames, spectra, frames)


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_matches_lapack_with_orthonormal_vectors(backend, rank, scale):
    full = (matrices(rank) * scale).astype(np.float32)
    full = np.triu(full) + np.triu(full, 1).swapaxes(1, 2)
    values, vectors = gf.eigensystem(full[(slice(None), *np.triu_indices(rank))].T, backend=backend)
    full, values, vectors = full.astype(float), values.T.astype(float), np.moveaxis(vectors, -1, 0).astype(float)
    wanted = np.linalg.eigvalsh(full)[:, ::-1]
    size = np.maximum(abs(wanted).max(axis=1, keepdims=True), 1e-60)
    assert (abs(values - wanted) / size).max() < 2e-6
    assert (np.diff(values, axis=1) <= 0).all()
    residual = np.einsum("nab,nkb->nka", full, vectors) - values[..., None] * vectors
    assert (np.linalg.norm(residual, axis=-1) / size).max() < 2e-6
    assert abs(vectors @ vectors.swapaxes(1, 2) - np.eye(rank)).max() < 2e-6


@pytest.mark.parametrize("tensor", [[0, 0, 0], [2, 0, 2], [0] * 6, [2, 0, 0, 2, 0, 2]])
def test_without_a_direction_time_comes_first(backend, tensor):
    assert abs(gf.eigensystem(tensor, backend=backend).vectors[0, -1]) == 1


def test_nan_stays_where_it_is(backend):
    tensor = np.ones((6, 2, 3))
    tensor[4, 1, 2] = np.nan
    for result in gf.eigensystem(tensor, backend=backend):
        assert np.isnan(result[..., 1, 2]).all()
        assert np.isnan(result).sum() == result[..., 1, 2].size


def test_dask_stays_lazy():
    array = pytest.importorskip("dask.array")
    tensor = np.random.default_rng(0).random((6, 5, 7))
    for lazy, wanted in zip(gf.eigensystem(array.from_array(tensor, 3)), gf.eigensystem(tensor), strict=True):
        np.testing.assert_array_equal(lazy.compute(), wanted)


@pytest.mark.parametrize(
    ("tensor", "message"),
    [(np.ones((4, 5)), "3 .2-D. or 6"), (np.ones((3, 5)) * 1j, "real numbers"), ([1, np.inf, 1], r"infinity.*\(1,\)")],
)
def test_bad_input(tensor, message):
    with pytest.raises(ValueError, match=message):
        gf.eigensystem(tensor)
