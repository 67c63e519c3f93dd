"""Filters obey the labels of xarray inputs, not their positions."""

import os
import subprocess
import sys

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.engine import example_data

xr = pytest.importorskip("xarray")

COORDINATES = {"iline": 100 + np.arange(7), "xline": 300 + 2 * np.arange(11), "twt": 4.0 * np.arange(37)}
CUBE = xr.DataArray(example_data(3), COORDINATES, name="amplitude", attrs={"units": "mV", "survey": "North"})
TURNED = CUBE.transpose("twt", "iline", "xline")


@pytest.mark.parametrize("name", ["twt", "Time", "depth", "samples", "t", "z", "time_ms"])
@pytest.mark.parametrize("order", [(2, 0, 1), (0, 2, 1)])
def test_the_vertical_is_found_by_its_name(name, order):
    cube = CUBE.rename(twt=name)
    dims = [cube.dims[k] for k in order]
    xr.testing.assert_identical(gf.slopes(cube.transpose(*dims)), gf.slopes(cube).transpose("component", *dims))


def test_options_masks_and_estimates_follow_the_callers_order():
    live = np.random.default_rng(0).random(CUBE.shape) > 0.1
    right = gf.eced(CUBE, rho=(1, 2, 3), live=live)
    options = {"rho": (3, 1, 2), "live": live.transpose(2, 0, 1)}
    estimate = gf.estimate(gf.eced, TURNED, **options)
    for more in (options, {**options, "estimate": estimate}, {"live": options["live"], "estimate": estimate}):
        xr.testing.assert_identical(gf.eced(TURNED, **more).transpose(*CUBE.dims), right)
    xr.testing.assert_identical(gf.eced(CUBE, live=live, estimate=estimate), right)


def test_a_tensors_components_follow_the_callers_order():
    tensor = gf.structure_tensor(TURNED)
    np.testing.assert_allclose(tensor, gf.structure_tensor(TURNED.data), atol=1e-5)
    np.testing.assert_allclose(gf.eigensystem(tensor).values, gf.eigensystem(tensor.data).values)


@pytest.mark.parametrize(
    "other",
    [
        CUBE.sortby("xline", ascending=False),
        CUBE.isel(iline=[3, 0, 6, 1, 5, 2, 4]),
        CUBE.transpose("xline", "twt", "iline"),
        CUBE.rename(iline="inline", xline="crossline").transpose("crossline", "inline", "twt"),
        TURNED.rename(iline="a", xline="b", twt="depth"),
        CUBE.assign_coords(twt=CUBE.twt.astype("f4") + 1e-4),
    ],
)
def test_a_second_input_is_matched_by_its_labels(other):
    xr.testing.assert_identical(gf.local_similarity(CUBE, other), gf.local_similarity(CUBE, CUBE))


def test_a_mask_of_traces_is_matched_by_its_labels():
    live = CUBE.isel(twt=0, drop=True) > 0
    xr.testing.assert_identical(gf.eced(TURNED, live=live.T[::-1]), gf.eced(TURNED, live=live.data))
    with pytest.raises(ValueError, match="do not go with"):
        gf.eced(CUBE, live=CUBE.isel(iline=0, drop=True) > 0)


def test_labels_that_cannot_be_matched_are_refused():
    with pytest.raises(ValueError, match="differ in their coordinate iline"):
        gf.local_similarity(CUBE, CUBE.assign_coords(iline=CUBE.iline + 1))
    slopes = gf.slopes(CUBE)
    right = gf.plane_wave_filter(CUBE, slopes=slopes)
    xr.testing.assert_identical(gf.plane_wave_filter(TURNED, slopes=slopes).transpose(*CUBE.dims), right)
    for turned in (slopes[:, ::-1], slopes.transpose("component", "xline", "iline", "twt")):
        with pytest.raises(ValueError, match="same order and direction"):
            gf.plane_wave_filter(CUBE, slopes=turned)


@pytest.mark.parametrize(
    "call",
    [
        gf.similarity_stack,
        lambda a: gf.between_horizons(gf.eced, a, 1, 5),
        lambda a: gf.horizon_slice(a, a.data[..., 0]),
    ],
)
def test_other_functions_refuse_time_that_is_not_last(call):
    with pytest.raises(ValueError, match=r"transpose\(\.\.\., 'twt'\)"):
        call(TURNED)


def test_a_gap_in_the_lines_is_named_and_the_advice_works(recwarn):
    gapped = CUBE.drop_sel(iline=103)
    with pytest.warns(UserWarning, match="iline is not evenly stepped"):
        gf.linear_diffusion(gapped)
    assert gf.linear_diffusion(gapped.reindex(iline=CUBE.iline)).sel(iline=103).isnull().all() and not recwarn


def test_an_attribute_has_its_own_name_and_no_unit():
    coherence, filtered = gf.coherence(CUBE), gf.eced(CUBE)
    assert (coherence.name, coherence.attrs) == ("coherence", {"survey": "North"})
    assert (filtered.name, filtered.attrs) == (CUBE.name, CUBE.attrs)


def test_dasks_array_expressions_are_refused_by_filters_and_can_be_written(tmp_path):
    pytest.importorskip("dask.array")
    script = """
import sys, dask.array, numpy, gpufilt, pytest
data = dask.array.from_array(numpy.ones((8, 9)), chunks=4)
gpufilt.write(sys.argv[1], data)
with pytest.raises(ValueError, match="array.query-planning"):
    gpufilt.eced(data)
"""
    environment = {**os.environ, "DASK_ARRAY__QUERY_PLANNING": "True", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.npy"], env=environment, check=True)
    assert np.load(tmp_path / "a.npy").sum() == 72
