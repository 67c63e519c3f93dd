"""xarray in memory and in Zarr stores, as xarray, MDIO and SEGY-SAK lay it out."""

import json
import os
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

from gpufilt.io import Volume, read, write
from gpufilt.io.axes import Axis, Placement
from tests.io.builders import noise

xr, zarr = pytest.importorskip("xarray"), pytest.importorskip("zarr")
pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*this format does not keep"),
    pytest.mark.skipif(zarr.__version__ < "3", reason="these stores are made with zarr 3"),
]

COORDINATES = {"iline": 100 + np.arange(6), "xline": 300 + 2 * np.arange(5), "twt": 100 + 2.0 * np.arange(8)}
CUBE = xr.DataArray(noise(6, 5, 8), COORDINATES, name="data")
EAST, NORTH = (
    450_000.0 + 25 * (CUBE.iline - 100) + 0 * CUBE.xline,
    6_700_000.0 + 25 * (CUBE.xline - 300) + 0 * CUBE.iline,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(data, name="a.zarr", version=2, **encoding):
    dataset = data if isinstance(data, xr.Dataset) else data.to_dataset()
    dataset.to_zarr(name, mode="w", zarr_format=version, encoding={"data": encoding} if encoding else None)
    return read(name)


def written(data):
    write("a.sgy", data, overwrite=True)
    return read("a.sgy")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("way", [stored, written, lambda data: written(data.chunk(2))])
def test_any_order_and_gaps_give_the_same_cube(way, seed):
    rng = np.random.default_rng(seed)
    inlines = [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [0, 1, 4, 5], [5, 0, 3, 2]][seed % 4]
    data = CUBE.isel(iline=inlines, xline=rng.permutation(5) if seed % 2 else slice(None))
    data = data.transpose(*[("twt", "iline", "xline"), ("iline", "twt", "xline"), CUBE.dims][seed % 3])
    data.encoding["chunks"] = tuple(rng.integers(1, 5, 3).tolist())
    volume, right = way(data), data.reindex_like(CUBE, fill_value=0).transpose(*CUBE.dims)
    assert [axis.values.tolist() for axis in volume.axes] == [values.tolist() for values in COORDINATES.values()]
    np.testing.assert_array_equal(volume.data, right)
    np.testing.assert_array_equal(volume[1:4, 2:, 3:7], right[1:4, 2:, 3:7])
    np.testing.assert_array_equal(volume.live, right.any("twt"))


@pytest.mark.parametrize("way", [stored, written])
@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_times_may_be_timedeltas(way, unit):
    times = (2500 * np.arange(8)).astype("timedelta64[us]") * 2
    volume = way(CUBE.assign_coords(twt=times.astype(f"timedelta64[{unit}]")))
    assert (volume.interval, volume.unit) == (5, "ms")


def test_uneven_positions_are_not_dropped_in_silence():
    uneven = CUBE.assign_coords(twt=np.arange(8.0) ** 2)
    assert "twt is not evenly stepped" in stored(uneven).notes[0]
    with pytest.warns(UserWarning, match="twt is not evenly stepped"):
        write("a.npy", uneven)


def test_labels_are_matched_to_the_volume_to_write_like():
    like = written(CUBE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        write("b.sgy", CUBE[::-1].transpose("twt", "xline", "iline"), like=like)
    np.testing.assert_array_equal(read("b.sgy").data, CUBE)
    with pytest.warns(UserWarning, match="replaced by those of `like`"):
        write("c.sgy", CUBE.assign_coords(iline=CUBE.iline + 7), like=like)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -999.99},
        {"_FillValue": 0.0},
        {"_FillValue": None, "missing_value": -999.25},
        {"_FillValue": 0, "dtype": "uint8", "scale_factor": 0.05, "add_offset": -6.4},
        {"_FillValue": -32768, "dtype": "int16", "scale_factor": 0.01},
        {"_FillValue": -1, "dtype": "int8", "_Unsigned": "true", "scale_factor": 0.05, "add_offset": -6.4},
    ],
)
def test_samples_are_what_xarray_reads(version, encoding):
    data = CUBE.where(CUBE < 1)
    data.encoding = encoding
    volume = stored(data, version=version)
    np.testing.assert_allclose(volume.data, xr.open_zarr("a.zarr", chunks=None)["data"], atol=1e-6)
    assert np.isnan(volume.data[CUBE >= 1]).all()


def test_zeros_that_xarray_takes_for_missing_are_written_as_zeros():
    muted = CUBE.where(CUBE.twt > 104, 0)
    np.testing.assert_array_equal(written(stored(muted, _FillValue=0.0)).data, muted)


def test_mdio_brings_its_units_its_place_and_its_mask():
    mask = (CUBE.iline != 102) | (CUBE.xline != 304)
    cube = CUBE.where(mask).assign_coords(cdp_x=EAST.where(mask), cdp_y=NORTH.where(mask))
    survey = xr.Dataset({"amplitude": cube, "velocity": cube, "trace_mask": mask})
    survey = survey.rename(iline="inline", xline="crossline", twt="depth")
    survey.attrs["attributes"] = {"defaultVariableName": "amplitude"}
    survey.depth.attrs["unitsV1"] = survey.cdp_x.attrs["unitsV1"] = {"length": "ft"}
    volume = stored(survey, "a.mdio", version=3)
    np.testing.assert_array_equal(volume.present, mask)
    np.testing.assert_array_equal(volume.data, cube.fillna(0))
    for found in (volume, written(volume), written(survey.amplitude.fillna(0))):
        assert (found.axes[-1].name, found.unit, found.placement.unit) == ("depth", "ft", "ft")
        assert (*found.spacing, *found.coordinates(1, 1)) == pytest.approx((25, 50, 450_025, 6_700_050), abs=0.01)


def test_a_crooked_line_keeps_its_bends():
    east, north = 1000 + 20.0 * np.arange(5), 2000 + 3.0 * np.arange(5) ** 2
    line = CUBE.isel(iline=0, drop=True).assign_coords(cdp_x=("xline", east), cdp_y=("xline", north))
    np.testing.assert_allclose(stored(line).coordinates(np.arange(5)), [east, north])


@pytest.fixture
def placed():
    """A store of our own, as xarray opens it."""
    axes = (Axis("inline", 6, 100), Axis("crossline", 5, 300, 2), Axis("time", 8, 0, 4, "ms"))
    like = replace(Volume.blank(CUBE.shape), axes=axes, placement=Placement((1000, 2000), ((25, 0), (0, 50)), "m"))
    write("own.zarr", CUBE.data, like=like)
    return xr.open_zarr("own.zarr", chunks=None).load().drop_encoding()


def test_the_place_on_the_map_follows_what_xarray_cuts(placed):
    part = stored(placed.isel(inline=slice(None, 1, -1), crossline=slice(1, None, 2)))
    assert part.placement == Placement((1050, 2050), ((25, 0), (0, 100)), "m")
    assert stored(placed.transpose("time", "crossline", "inline")).placement.steps == ((0, 50), (25, 0))
    for other in (placed.isel(inline=2), placed.rename(inline="row"), placed.drop_vars("inline")):
        assert (volume := stored(other)).placement is None and "place on the map is lost" in volume.notes[0]


def test_a_store_that_does_not_record_its_axes_keeps_its_place_until_it_is_rewritten(placed):
    layout = json.loads(placed.attrs["gpufilt_layout"])
    del layout["axes"]
    placed.attrs["gpufilt_layout"] = json.dumps(layout)
    os.remove("own.zarr/.zmetadata")
    with open("own.zarr/.zattrs", "w") as file:
        json.dump(placed.attrs, file)
    assert read("own.zarr").spacing == (25, 50)
    assert stored(placed.isel(inline=slice(2, None))).placement is None


@pytest.mark.parametrize("layout", [{"zarr_format": 2}, {}, {"shards": (6, 5, 4)}])
@pytest.mark.parametrize("value", [1, 0])  # zarr removes a chunk of zeros
def test_a_store_that_changes_is_not_read_on(layout, value):
    array = zarr.create_array("a.zarr", data=CUBE.data, chunks=(3, 5, 4), **layout)
    for parent, _, names in os.walk("a.zarr"):  # the clock of a file system may tick slowly
        for name in names:
            os.utime(os.path.join(parent, name), (1e9, 1e9))
    volume = pickle.loads(pickle.dumps(read("a.zarr")))
    np.testing.assert_array_equal(volume[:], CUBE)
    array[3:] = value
    with pytest.raises(OSError, match="has changed since it was opened"):
        volume[4]


@pytest.mark.parametrize("chunks", [(6, 5, 1), (1, 5, 8), (4, 2, 3)])
def test_converting_reads_each_chunk_once(chunks, monkeypatch):
    for name in ("grids.zarr_source._READ", "writer._STREAMED", "volume._SLAB"):
        monkeypatch.setattr(f"gpufilt.io.{name}", 60)
    volume = stored(CUBE[::-1], chunks=chunks).crop(np.s_[1:, :, 1:])
    keys, get = [], zarr.storage.LocalStore.get
    monkeypatch.setattr(zarr.storage.LocalStore, "get", lambda *a, **k: keys.append(a[1]) or get(*a, **k))
    write("a.npy", volume)
    np.testing.assert_array_equal(np.load("a.npy"), CUBE[1:, :, 1:])
    assert keys and len(keys) == len(set(keys))


def test_a_damaged_chunk_is_named():
    zarr.create_array("a.zarr", data=CUBE.data, zarr_format=2, compressors={"id": "zlib", "level": 1})
    with open("a.zarr/0.0.0", "r+b") as file:
        file.truncate(20)
    with pytest.raises(ValueError, match="damaged or cut-off chunk"):
        read("a.zarr")[0]


@pytest.mark.parametrize("name", ["a::b.zarr", "a*[1].zarr", "~a.zarr"])
def test_a_stores_name_is_no_address(name):
    write(name, CUBE)
    np.testing.assert_array_equal(read(name).data, CUBE)
