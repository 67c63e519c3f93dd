"""A tile crosses the bus once each way, beside the kernels, and so do reading and writing."""

import threading

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.batch import run as batch_run
from gpufilt.cli.main import main
from gpufilt.engine import FilterJob, Needs, tiles, transfer
from gpufilt.io import Writer
from gpufilt.synthetic import snr


@pytest.mark.parametrize("size", [0, 1, 127, 128, 129, 256, 1000])
def test_a_lane_copies_any_length_through_both_halves(cuda, monkeypatch, size):
    monkeypatch.setattr(transfer, "STAGE", 1024)
    lane, values = transfer.Lane(get_backend("cuda")), np.arange(size, dtype=np.float32)
    on_device = lane.upload(values)
    np.testing.assert_array_equal(on_device.get(), values)
    np.testing.assert_array_equal(lane.download(on_device), values)


def test_the_stand_in_copies_only_when_the_stream_is_waited_for(cuda):
    import cupy
    import cupyx

    cuda.launches  # noqa: B018 (a real device may copy sooner)
    stream, pinned, on_device = cupy.cuda.Stream(non_blocking=True), cupyx.zeros_pinned(4), cupy.ones(4)
    on_device.get(stream=stream, out=pinned, blocking=False)
    assert not pinned.any()
    stream.synchronize()
    assert pinned.all()


@pytest.mark.parametrize(
    ("shape", "needs", "count"),
    [
        ((512, 512, 512), Needs((20, 20, 64), 15), 5),
        ((2000, 200, 500), Needs((20, 20, 64), 15), 8),
        ((128, 128, 128), Needs((2, 2, 2), 15), 1),  # too small to fill a GPU twice
        ((200, 512, 512), Needs((56, 56, 80), 15), 1),  # the halos would cost more than the overlap saves
        ((512, 512, 512), Needs((256, 256, 256), 15), 1),
    ],
)
def test_one_tile_is_cut_into_slabs_where_that_pays(shape, needs, count):
    edges = transfer.overlapping([[0, n] for n in shape], shape, needs)
    assert len(tiles.tiles_of(edges, shape, needs)) == count
    assert [(axis[0], axis[-1]) for axis in edges] == [(0, n) for n in shape]


def test_a_survey_that_fits_is_read_filtered_and_written_at_the_same_time(cuda, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = gf.synthetic.faulted((330, 40)).clean
    gf.write("in.sgy", data)
    gf.estimate(gf.eced, data, time=1).save("estimate.json")
    expected = gf.eced(data, estimate="estimate.json", backend="cuda")  # leaves the tables of weights on the device
    monkeypatch.setattr(transfer, "LEAST_SLAB", data.size // 3)
    monkeypatch.setattr(batch_run, "_SLAB", 40 * 60)
    monkeypatch.setenv("GPUFILT_THREADS", "2")

    # The third read, the second filtering and two slabs of the first write pass only if they are all under way.
    meeting, padded = threading.Barrier(4, timeout=60), []
    pieces, compute, write = FilterJob.pieces, FilterJob.compute, Writer.write

    def reading(job, box):
        if box[0].start > 150:
            meeting.wait()
        return pieces(job, box)

    def computing(job, backend, estimate, box, report):
        padded.append(4 * tiles.size(box))
        if len(padded) == 2:
            meeting.wait()
        return compute(job, backend, estimate, box, report)

    def writing(writer, box, values):
        if box[0].stop <= 110:
            meeting.wait()
        write(writer, box, values)

    monkeypatch.setattr(FilterJob, "pieces", reading)
    monkeypatch.setattr(FilterJob, "compute", computing)
    monkeypatch.setattr(Writer, "write", writing)
    cuda.reset()
    assert main(["eced", "in.sgy", "out.sgy", "--estimate", "estimate.json", "--backend", "cuda"]) == 0
    assert cuda.uploads == [(size, True) for size in padded] and len(padded) == 3
    # Beside the tiles, only a few numbers come back, such as a tile's peak.
    assert [copy for copy in cuda.downloads if copy.bytes > 64] == [(data.nbytes // 3, True)] * 3
    assert snr(expected, gf.read("out.sgy").data) > 60
