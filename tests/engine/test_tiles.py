"""Planning tiles, and running arrays through them: in memory, on a GPU, and lazily."""

import itertools
import threading
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import gpufilt as gf
from gpufilt import bound
from gpufilt.backends import get_backend
from gpufilt.engine import FilterJob, Input, Method, Needs, Output, memory, run, tiles, transfer
from gpufilt.engine.pipeline import TileComputer, TileJob, stream
from gpufilt.synthetic import faulted, noisy, snr


@pytest.fixture(scope="module")
def section():
    """Amplitudes rise tenfold across it."""
    return noisy(faulted((150, 260), faults=3).clean, 5) * np.geomspace(1, 10, 150, dtype=np.float32)[:, None]


@pytest.mark.parametrize("seed", range(60))
def test_a_plan_covers_its_box_once_within_the_limit(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(1, 20, rng.integers(1, 3)).tolist(), int(rng.integers(1, 600)))
    halo, align = tuple(rng.integers(0, 9, len(shape)).tolist()), int(rng.choice([1, 4, 16]))
    needs = Needs(halo, align=align, whole_traces=seed % 5 == 0)
    box = tuple(
        slice(*sorted(rng.choice(n + 1, 2, replace=False).tolist())) if seed % 2 else slice(0, n) for n in shape
    )
    limit = int(tiles.smallest(shape, needs) * rng.choice([1, 3, 20, 60]))
    covered, reached = np.zeros(shape, int), tiles.tile_of(box, shape, needs).padded[-1]
    for core, padded in tiles.tiles_of(tiles.plan(shape, needs, limit, box), shape, needs):
        covered[core] += 1
        assert tiles.size(core) > 0 and tiles.size(padded) <= limit
        for inner, outer, n, reach in zip(core, padded, shape, halo, strict=True):
            assert outer.start <= max(inner.start - reach, 0) and outer.stop >= min(inner.stop + reach, n)
            assert outer.start % align == 0
        assert reached.start <= padded[-1].start and padded[-1].stop <= reached.stop
        assert not needs.whole_traces or padded[-1] == slice(0, shape[-1])
    assert (covered[box] == 1).all() and covered.sum() == tiles.size(box)


def test_time_is_cut_only_where_that_saves_work():
    needs = Needs((14, 14, 14))
    assert len(tiles.plan((1000, 1000, 300), needs, 15_000_000)[2]) == 2
    shape = (1000, 1000, 3000)
    planned = tiles.tiles_of(tiles.plan(shape, needs, 15_000_000), shape, needs)
    # Cubes would take 1.43 times the work, and tiles of whole traces 2.7.
    assert sum(tiles.size(tile.padded) for tile in planned) / np.prod(shape) < 1.45


def test_an_impossible_plan_is_refused():
    with pytest.raises(MemoryError, match="smallest tile"):
        tiles.plan((100, 100), Needs((0, 0), whole_traces=True), 99)


@pytest.mark.parametrize(("text", "size"), [("1G", 2**30), ("1.5 GiB", 3 << 29), ("200mb", 200 << 20), ("77", 77)])
def test_sizes(text, size):
    assert memory.parse_size(text) == size <= memory.parse_size(memory.format_size(size))


@pytest.mark.parametrize("text", ["", "0", "-1G", "G", "1X", "nan", "1e9"])
def test_bad_sizes(text):
    with pytest.raises(ValueError, match="such as 500M"):
        memory.parse_size(text)


def test_the_limit_of_an_enclosing_control_group_counts(tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    files = {"job/step/memory.max": "max", "job/memory.max": "1000", "job/memory.stat": "file 9\nanon 300\n"}
    for name, text in {**files, "self": "0::/job/step\n"}.items():
        (tmp_path / name).write_text(text)
    assert bound._left_in_groups(tmp_path, tmp_path / "self") == [700]


@pytest.fixture
def boxes(monkeypatch):
    """Those that are computed."""
    seen, compute = [], FilterJob.compute

    def noting(job, backend, estimate, box=None, report=None):
        seen.append(box)
        return compute(job, backend, estimate, box, report)

    monkeypatch.setattr(FilterJob, "compute", noting)
    return seen


@pytest.mark.parametrize(("filter", "room"), [(gf.eced, "400K"), (gf.denoise, "1M")])
def test_data_that_does_not_fit_is_tiled(section, filter, room, boxes, monkeypatch):
    section = np.concatenate([section, section[::-1], section])
    whole, progress = filter(section), []
    monkeypatch.setenv("GPUFILT_MEMORY", room)
    assert snr(whole, filter(section, progress=progress.append)) > 60
    assert len(boxes) > 2 and progress == sorted(progress) and progress[-1] == 1


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_cut_through_zeros_makes_no_mute(section, dtype, lazy, monkeypatch):
    data = (100 * section).astype(dtype)
    data[40:90, 60:200] = 0  # inside the traces: data
    data[100:, :150] = 0  # a mute
    whole = gf.eced(data)
    monkeypatch.setenv("GPUFILT_MEMORY", "400K")
    tiled = np.asarray(gf.eced(da.from_array(data, (150, 130)) if lazy else data))
    assert snr(whole, tiled) > 60 and not tiled[100:, :150].any()


def test_an_infinity_in_a_tile_is_placed_in_the_whole(section, monkeypatch):
    data, estimate = section.copy(), gf.estimate(gf.eced, section)
    data[140, 250] = np.inf
    monkeypatch.setenv("GPUFILT_MEMORY", "400K")
    with pytest.raises(ValueError, match=r"\(140, 250\)"):
        gf.eced(data, estimate=estimate)


def test_reading_filtering_and_writing_overlap(section):
    job, backend = FilterJob(gf.eced.method(), {"data": section}), get_backend()
    estimate, meeting = job.settle(backend), threading.Barrier(3, timeout=60)
    planned = tiles.tiles_of([[0, 50, 100, 150], [0, 260]], job.shape, job.needs(estimate))

    def parts():
        for number, tile in enumerate(planned):
            _ = number == 2 and meeting.wait()
            yield TileJob(job, tile, estimate, number)

    def compute(part, *rest):
        _ = part.label == 1 and meeting.wait()
        return TileComputer(backend)(part, *rest)

    compute.backend = backend
    stream(parts(), 3, compute, lambda part, _: part.label == 0 and meeting.wait())
    assert not meeting.broken


def test_a_small_gpu_gets_tiles_through_pinned_memory(section, cuda, boxes, monkeypatch):
    whole, estimate = gf.eced(section, backend="cpu"), gf.estimate(gf.eced, section, backend="cuda")
    monkeypatch.setattr(transfer, "STAGE", 40_000)
    cuda.memory = cuda.used_bytes + 8 * section.nbytes
    cuda.reset()
    assert snr(whole, gf.eced(section, estimate=estimate, backend="cuda")) > 60
    assert len(boxes) > 2
    assert sum(copy.bytes for copy in cuda.downloads if copy.pinned) == section.nbytes
    assert sum(copy.bytes for copy in cuda.uploads if copy.pinned) > section.nbytes


@pytest.mark.parametrize("on_device", [False, True])
def test_running_out_of_device_memory_leads_to_tiles(section, cuda, on_device, monkeypatch):
    import cupy

    data = section[:70, :120]
    whole, estimate = gf.eced(data, backend="cpu"), gf.estimate(gf.eced, data, backend="cuda")
    data = cupy.asarray(data) if on_device else data
    monkeypatch.setattr(memory, "device_room", lambda backend: 2**40)  # as if another program took it since
    cuda.memory = cuda.used_bytes + 7 * data.nbytes
    result = gf.eced(data, estimate=estimate, backend="cuda")
    assert type(result) is type(data) and snr(whole, cupy.asnumpy(result)) > 60
    cuda.memory = cuda.used_bytes + 10_000
    with pytest.raises(MemoryError, match="eced needs tiles of"):
        gf.eced(data, estimate=estimate, backend="cuda")


@pytest.mark.parametrize("chunks", [(3, 260), (80, 7), ((1, 100, 49), (259, 1))])
def test_dask_arrays_stay_lazy_and_keep_their_chunks(section, chunks, boxes):
    lazy = da.from_array(section, chunks)
    result = gf.eced(lazy)
    assert not boxes and result.chunks == lazy.chunks and result.dtype == np.float32
    assert snr(gf.eced(section), result.compute()) > 60


def test_a_given_estimate_computes_nothing_and_a_part_computes_little(section, boxes):
    estimate = gf.estimate(gf.eced, section)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = gf.eced(da.from_array(np.tile(section, (8, 1)), (100, 260)), estimate=estimate)
    result[:50].compute()
    assert len(boxes) == 1


def test_xarray_stays_lazy_with_components_masks_and_axes_of_length_one(section):
    cube, live = section[None], np.arange(150)[None] % 9 > 0
    labelled = xr.DataArray(cube, dims=("inline", "crossline", "time"), coords={"time": 4 * np.arange(260)})
    for mask in (live, da.from_array(live, 40), True):
        result = gf.structure_tensor(labelled.chunk({"crossline": 75, "time": 130}), rho=1, live=mask)
        assert result.chunks[0] == (6,) and (result.time == labelled.time).all()
        assert snr(gf.structure_tensor(cube, rho=1, live=np.asarray(mask)), result.values) > 90


@dataclass(frozen=True, kw_only=True)
class SumAndSigns(Method):
    """Running sums need whole traces."""

    inputs = (Input("data"),)

    def outputs(self):
        return Output("sum"), Output("signs", "stack", count=2, power=0)

    def needs(self, numbers, ndim):
        return Needs((0,) * ndim, whole_traces=True)

    def apply(self, block, numbers):
        return block.data.cumsum(axis=-1), np.stack([block.data > 0, block.data < 0]).astype(np.float32)


def test_several_outputs_share_their_work(section, boxes, monkeypatch):
    monkeypatch.setattr(SumAndSigns, "name", "sum-and-signs", raising=False)  # without becoming a command
    sums, signs = dask.compute(*run(SumAndSigns(), da.from_array(section, (75, 130))))
    assert len(boxes) == 2
    np.testing.assert_array_equal(sums, section.cumsum(axis=-1))
    np.testing.assert_array_equal(signs, [section > 0, section < 0])


def test_lazy_results_of_different_calls_are_not_confused(section):
    lazy = da.from_array(section, 100)
    results = [gf.eced(lazy, time=1), gf.eced(lazy, time=2), gf.eced(2 * lazy, time=2)]
    for a, b in itertools.combinations(dask.compute(*results), 2):
        assert snr(a, b) < 40


def test_unknown_chunk_sizes_are_refused(section):
    lazy = da.from_array(section, 100)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        gf.eced(lazy[lazy[:, 0] > 0])
