"""--memory holds before there are tiles too, and the work does not grow with the way that a store is chunked."""

import os
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt import bound
from gpufilt.backends import get_backend
from gpufilt.engine import METHODS, FilterJob, sampling, tiles
from gpufilt.engine.memory import parse_size
from tests.cli.running import listing
from tests.io import builders


@pytest.fixture
def lean(monkeypatch):
    """This process seems to hold 50 MiB, as one that has just started does."""
    for module in ("bound", "engine.memory"):
        monkeypatch.setattr(f"gpufilt.{module}.resident", lambda: 50 << 20)


@pytest.mark.parametrize(
    ("line", "step"),
    [
        ("balance-spectrum deep.npy out.npy --memory 100M", "the estimate of balance-spectrum"),
        ("interpolate in.sgy out.sgy --factor 1000 --memory 300M", "a grid of"),
        ("interpolate in.sgy out.sgy --factor 120 --memory 300M", "the table of the output's traces"),
        ("linear-diffusion deep.npy out.npy --tile 1 --memory 200M", "tiles"),
        ("linear-diffusion in.zarr out.npy --inlines 1:2 --memory 200M", "unpacking a chunk"),
    ],
)
def test_a_step_that_does_not_fit_is_refused_before_it_takes_the_memory(gpufilt, cube, lean, line, step):
    np.save("deep.npy", np.tile(cube[:8, :32], (1, 1, 100)))
    pytest.importorskip("zarr").open("in.zarr", mode="w", shape=(400, 400, 500), chunks=(400, 400, 500), dtype="f4")
    before = listing()
    tracemalloc.start()
    try:
        message = gpufilt(line, code=1).err
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    given = parse_size(line.split()[-1])
    assert step in message and parse_size(re.search(r"give it (\S+)", message)[1]) > given
    assert peak < given - (50 << 20) and listing() == before


def test_without_a_bound_what_is_free_counts(tmp_path, monkeypatch):
    volume = gf.read(builders.survey(tmp_path / "in.sgy", builders.noise(8, 8, 4)))
    monkeypatch.setattr(bound, "free_on_host", lambda: 1 << 28)
    with pytest.raises(MemoryError, match="256M are free"):
        volume.refined(2000)


@pytest.mark.parametrize("name", ["balance-spectrum", "eced", "multiscale-diffusion", "plane-wave-filter"])
def test_an_estimate_takes_no_more_than_it_claims(name, monkeypatch):
    claims, data = [], builders.noise(300, 2000)
    job = FilterJob(METHODS[name](), {"data": data})
    FilterJob(METHODS[name](), {"data": data[:20, :50]}).settle(get_backend())  # loads the kernels and modules
    monkeypatch.setattr(sampling, "claim", lambda size, what: claims.append(size))
    tracemalloc.start()
    try:
        job.settle(get_backend())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= max(claims) - sampling._LIBRARIES


@pytest.mark.parametrize("part", ["", "--crosslines 3:60 --time-range 5:40"])
def test_a_store_of_time_slices_is_unpacked_once(gpufilt, cube, monkeypatch, part):
    zarr = pytest.importorskip("zarr")
    zarr.open("in.zarr", mode="w", shape=cube.shape, chunks=(12, 64, 4), dtype="f4")[:] = cube
    np.save("in.npy", cube)
    line, reads, read = f"linear-diffusion {{}} --tile 12,4,48 {part}", [], zarr.Array.__getitem__
    monkeypatch.setattr(zarr.Array, "__getitem__", lambda array, box: reads.append(tiles.size(box)) or read(array, box))
    monkeypatch.setattr("gpufilt.batch.pictures._with_data", lambda task, axis: np.s_[0:1, 0:1, 0:1])
    assert "unpacking" in gpufilt(line.format("in.zarr out.npy")).err
    assert 0 < sum(reads) <= cube.size and not any(name.endswith("unfinished") for name in os.listdir())
    gpufilt(line.format("in.npy right.npy"))
    assert Path("out.npy").read_bytes() == Path("right.npy").read_bytes()
