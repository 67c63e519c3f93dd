"""Horizon slices, filtering between horizons and fault connectivity."""

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.cli.main import main

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("method", "power"), [("linear", 1), ("cubic", 2)])
def test_a_slice_is_exact_on_polynomials(method, power):
    data = np.arange(1, 7).reshape(2, 3, 1) * np.arange(20.0) ** power
    horizon = np.array([[1, 4.25, 17.5], [np.nan, 25, 9.9]])
    expected = np.where(horizon < 20, np.arange(1, 7).reshape(2, 3) * horizon**power, np.nan)
    np.testing.assert_allclose(gf.horizon_slice(data, horizon, method=method), expected, rtol=1e-6)


def test_a_slice_does_not_mix_in_its_neighbours():
    data = np.array([[np.nan, 170, -170, np.nan]])
    assert gf.horizon_slice(data, [1.6], method="nearest") == -170
    assert gf.horizon_slice(data, 2, method="cubic") == -170


def test_filtering_between_horizons_neither_changes_nor_reads_the_rest():
    data = RNG.standard_normal((30, 60)).astype(np.float32)
    top, base = np.linspace(10, 20, 30), np.full(30, 45.0)
    top[3], top[4] = np.nan, 50
    inside = (np.arange(60) >= np.floor(top + 0.5)[:, None]) & (np.arange(60) <= 45)
    filtered = gf.between_horizons(gf.eced, data, top, base)
    assert np.array_equal(filtered[~inside], data[~inside])
    assert filtered[inside].std() < 0.7
    other = gf.between_horizons(gf.eced, np.where(inside, data, 1e6), top, base)
    assert np.array_equal(other[inside], filtered[inside])


def test_traces_without_an_interval_are_counted_in_a_warning():
    data, top = RNG.standard_normal((12, 60)), np.tile([10, np.nan], 6)
    top[0] = 55
    with pytest.warns(UserWarning, match="7 of 12 traces are left out: 6 have no pick.*on 1 the top lies below"):
        gf.between_horizons(gf.linear_diffusion, data, top, 50)


def test_the_command_warns_of_sparse_picks_and_can_fill_between_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = RNG.standard_normal((5, 5, 60)).astype(np.float32)
    gf.write("a.sgy", data, interval=4)
    (tmp_path / "top.txt").write_text("".join(f"{i} {j} 40\n" for i in (1, 3, 5) for j in (1, 3, 5)))
    assert main(["linear-diffusion", "a.sgy", "b.npy", "--top", "top.txt"]) == 0
    assert "16 of 25 traces are left out" in capsys.readouterr().err
    assert main(["linear-diffusion", "a.sgy", "c.npy", "--top", "top.txt", "--horizon-fill"]) == 0
    assert "left out" not in capsys.readouterr().err
    np.testing.assert_allclose(np.load("c.npy"), gf.between_horizons(gf.linear_diffusion, data, 10, 59), atol=1e-5)


def test_filtering_between_horizons_keeps_the_kind_of_array():
    import dask.array
    import xarray

    data = RNG.standard_normal((30, 60)).astype(np.float32)
    lazy = xarray.DataArray(dask.array.from_array(data, (15, 40)), dims=("cdp", "twt"))
    result = gf.between_horizons(gf.eced, lazy, 10, 45)
    assert (result.dims, isinstance(result.data, dask.array.Array)) == (lazy.dims, True)
    np.testing.assert_allclose(result, gf.between_horizons(gf.eced, data, 10, 45), atol=1e-2)


def test_arrays_on_the_device(cuda):
    import cupy

    data = RNG.random((12, 30)).astype(np.float32)
    result = gf.between_horizons(gf.linear_diffusion, cupy.asarray(data), 10, 20)
    np.testing.assert_allclose(result.get(), gf.between_horizons(gf.linear_diffusion, data, 10, 20), atol=1e-5)
    assert np.array_equal(gf.horizon_slice(cupy.asarray(data), 4), data[:, 4])


def test_only_faults_that_cut_both_horizons_connect_them():
    p = np.zeros((20, 6, 40), np.float32)
    p[3], p[8, :, :25], p[13], p[13, :, 20] = 0.8, 0.9, 0.7, 0.2
    top = np.full((20, 6), 10.0)
    top[3, 0], top[3, 1] = np.nan, 35
    expected = np.zeros_like(p)
    expected[3, 2:, 10:31], expected[13, :, 10:31] = 0.8, 0.2
    assert np.array_equal(gf.fault_connectivity(p, top, 30), expected)
    assert not gf.fault_connectivity(p, top, 30, threshold=0.85).any()


def test_a_fault_that_passes_between_the_picks_of_a_faulted_horizon_cuts_it():
    p = np.zeros((10, 40))
    p[5, :12], p[4, 12:] = 0.5, 0.5
    assert gf.fault_connectivity(p, np.where(np.arange(10) < 5, 8, 16), 30)[4, 20] == 0.5


@pytest.mark.parametrize("shape", [(30, 12), (8, 9, 12)])
def test_connectivity_is_the_lesser_of_two_reconstructions(shape):
    p = (RNG.random(shape) * (RNG.random(shape) < (0.7 if len(shape) == 2 else 0.3))).astype(np.float32)
    grown = []
    for end in (0, -1):
        marker = np.zeros_like(p)
        marker[..., end] = p[..., end]
        for _ in range(200):
            marker = np.minimum(ndimage.maximum_filter(marker, 3), p)
        grown.append(marker)
    assert np.minimum(*grown).any()
    assert np.array_equal(gf.fault_connectivity(p, 0, 11), np.minimum(*grown))


@pytest.mark.parametrize(
    ("top", "base", "message"),
    [
        (1200, 1400, "outside the samples 0 to 39: give it as sample indices"),
        (30, 10, "swap them"),
        (np.zeros(4), 30, "one value for each trace"),
        (np.nan, 30, "no picks"),
        ("top.txt", 30, "read_horizon"),
    ],
)
def test_bad_horizons(top, base, message):
    with pytest.raises(ValueError, match=message):
        gf.fault_connectivity(np.zeros((5, 40)), top, base)
