"""Real Dask worker processes on loopback."""

import logging
import os
import signal
import socket
import sys
import types
from pathlib import Path

import dask
import dask.array as da
import distributed
import numpy as np
import pytest

import gpufilt as gf
from gpufilt.batch import Executor, FileTask
from gpufilt.batch.cluster import Cluster, _budget, _least
from gpufilt.batch.journal import Journal
from gpufilt.engine import METHODS
from gpufilt.synthetic import snr
from tests.cli.running import start


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **options) as started:
        yield started


def test_a_killed_worker_changes_nothing(gpufilt, cube, cluster, monkeypatch):
    gpufilt("eced in.sgy calm.sgy --tile 12,4,48")
    victims, add = [cluster.workers[0].pid], Journal.add

    def add_and_kill(journal, boxes):
        add(journal, boxes)
        if victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    monkeypatch.setattr(Journal, "add", add_and_kill)
    assert "2 Dask workers" in gpufilt("eced in.sgy out.sgy --tile 12,4,48 --scheduler", cluster.scheduler_address).err
    assert not victims and Path("out.sgy").read_bytes() == Path("calm.sgy").read_bytes()


def test_a_batch_of_gathers_with_a_bad_file(gpufilt, small_cube, cluster):
    gathers = small_cube[:3].copy()
    np.save("good.npy", gathers)
    np.save("bad.npy", np.where(gathers == gathers.max(), np.inf, gathers))
    line = "batch eced bad.npy good.npy --out clean --geometry gathers --scheduler"
    assert "infinity" in gpufilt(line, cluster.scheduler_address, code=1).out
    np.testing.assert_array_equal(np.load("clean/good.npy"), [gf.eced(gather) for gather in gathers])


def test_lazy_arrays_of_files_run_on_workers(cube, cluster):
    with distributed.Client(cluster):
        result = gf.eced(gf.read("in.sgy", chunks=(6, 32, 48)).data)
        assert isinstance(result, da.Array) and snr(gf.eced(cube), result.compute()) > 60


def test_workers_starts_a_cluster(cube):
    child = start("eced in.sgy out.sgy --workers 2 --tile 12,32,48")
    _, err = child.communicate()
    assert child.returncode == 0 and "2 Dask workers" in err and len(err.splitlines()) < 5, err
    assert snr(gf.eced(cube), gf.read("out.sgy").data) > 60


def test_with_gpus_dask_cuda_starts_the_workers(cuda, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_cuda", types.SimpleNamespace(LocalCUDACluster=dict))
    cuda.count = 3
    options = Cluster("cuda", None, None, 3, print)._start()
    assert options["n_workers"] == 3 and options["threads_per_worker"] == 1
    with pytest.raises(OSError, match="use --workers 3 or fewer"):
        Cluster("cuda", None, None, 4, print)._start()
    cuda.count, said = 1, []
    monkeypatch.setattr(distributed, "LocalCluster", dict)
    assert "env" in Cluster("cuda", None, None, 4, said.append)._start() and said == ["all workers share one GPU"]


def test_workers_on_one_gpu_share_its_memory(cuda, cube):
    task = FileTask(METHODS["eced"](), {"data": (volume := gf.read("in.sgy"))}, volume, ())
    cuda.count = 2
    answers = []
    for device in (0, 0, 1):
        with sys.modules["cupy"].cuda.Device(device):
            answers.append(_budget(Executor("cuda"), task, 3, None))
    whole = answers[0][0].device
    assert [_least(answers, hosts).device / whole for hosts in ("aaa", "aba")] == pytest.approx([0.5, 1])


def test_a_scheduler_that_does_not_answer(gpufilt, cube):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # and does not listen
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "cannot reach" in gpufilt("eced in.sgy out.sgy --scheduler", address, code=1).err
    assert os.listdir() == ["in.sgy"]


def test_without_dask(gpufilt, cube, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install" in gpufilt("eced in.sgy out.sgy --workers 2", code=1).err
