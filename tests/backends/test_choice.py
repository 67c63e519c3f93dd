"""Choosing a backend, the cache of compiled kernels, and threads."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import choice, get_backend
from gpufilt.backends.compiler import Compiler
from gpufilt.backends.cpu import CpuBackend
from gpufilt.filters.structure.smoothing import divide

DATA = np.random.default_rng(0).standard_normal((41, 50, 90)).astype(np.float32)


@pytest.fixture
def fresh(monkeypatch):
    monkeypatch.delenv("GPUFILT_BACKEND", raising=False)
    choice.forget()
    yield monkeypatch
    choice.forget()


def test_cpu_is_the_default_without_a_gpu(fresh):
    assert get_backend().name == "cpu"
    fresh.setenv("GPUFILT_BACKEND", "numpy")
    assert get_backend().name == "numpy"
    assert get_backend("cpu").name == "cpu"


@pytest.mark.parametrize(("compiler", "reason"), [("no-such-compiler", "no C\\+\\+ compiler"), ("false", "failed")])
def test_without_a_working_compiler_numpy_runs_after_one_warning(fresh, compiler, reason):
    fresh.setenv("GPUFILT_CXX", compiler)
    with pytest.warns(gf.BackendWarning, match=reason) as caught:
        results = [gf.eced(DATA[0]) for _ in range(2)]
    assert len(caught) == 1
    np.testing.assert_array_equal(results[0], gf.eced(DATA[0], backend="numpy"))
    with pytest.raises(gf.BackendError, match="install g\\+\\+"):
        gf.eced(DATA[0], backend="cpu")


def test_a_forced_backend_never_falls_back(fresh):
    with pytest.raises(gf.BackendError, match=r"pip install .cupy"):
        gf.eced(DATA[0], backend="cuda")
    with pytest.raises(ValueError, match="one of cuda, cpu, numpy"):
        gf.eced(DATA[0], backend="gpu")
    fresh.setenv("GPUFILT_BACKEND", "fast")
    with pytest.raises(ValueError, match="GPUFILT_BACKEND"):
        gf.eced(DATA[0])


def test_a_cache_that_cannot_be_written_is_no_obstacle(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPUFILT_CACHE", str(tmp_path / "file" / "cache"))
    assert CpuBackend().lanes >= 4


def test_processes_share_a_cache_and_mend_a_damaged_one(tmp_path):
    def start():
        command = [sys.executable, "-c", "from gpufilt.backends import get_backend; print(get_backend('cpu').lanes)"]
        environment = {**os.environ, "GPUFILT_CACHE": str(tmp_path)}
        return subprocess.run(
            command, env=environment, cwd=Path(gf.__file__).parents[1], capture_output=True, check=True
        )

    with ThreadPoolExecutor(2) as pool:
        first, second = (future.result() for future in [pool.submit(start), pool.submit(start)])
    assert first.stdout == second.stdout
    assert b"compiling" in first.stderr + second.stderr
    (library,) = tmp_path.iterdir()
    assert b"compiling" not in start().stderr
    if sys.platform != "darwin":
        library.write_bytes(library.read_bytes()[:3000])
        assert start().stdout == first.stdout


@pytest.mark.parametrize("data", [DATA, DATA.reshape(-1, 90), DATA.reshape(3, -1)], ids=["cube", "section", "long"])
def test_results_do_not_depend_on_the_threads(monkeypatch, data):
    results = []
    for threads in ("1", "2", "7"):
        monkeypatch.setenv("GPUFILT_THREADS", threads)
        results.append([gf.eced(data, backend="cpu"), gf.implicit_smoothing(data, radius=1, backend="cpu")])
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


def test_filters_run_from_several_threads_at_once(monkeypatch):
    monkeypatch.setenv("GPUFILT_THREADS", "3")
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(gf.eced, [DATA] * 3):
            np.testing.assert_array_equal(result, gf.eced(DATA))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_gets_threads_of_its_own(monkeypatch):
    monkeypatch.setenv("GPUFILT_THREADS", "2")
    wanted = gf.eced(DATA)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(gf.eced, [DATA]).get(60), wanted)


def test_many_short_launches_lose_and_repeat_no_turn(monkeypatch):
    monkeypatch.setenv("GPUFILT_THREADS", "5")
    values, halves = np.ones((2, 64, 2048), np.float32)
    for round in range(300):
        halves[...] = 2.0 if round % 2 else 0.5
        divide(get_backend("cpu"), values, halves)
        assert values.min() == values.max() == (1 if round % 2 else 2)


@pytest.mark.parametrize("text", ["0", "-1", "many", "1.5"])
def test_a_bad_thread_count_is_named(monkeypatch, text):
    monkeypatch.setenv("GPUFILT_THREADS", text)
    with pytest.raises(gf.BackendError, match="GPUFILT_THREADS"):
        gf.eced(DATA[0], backend="cpu")


@pytest.mark.parametrize("weights", [np.ones((4, 4)), np.ones((4, 8), np.float32)[:, ::2], [1.0]])
def test_arguments_are_checked_against_the_signature(weights):
    with pytest.raises(TypeError, match="weights must be a contiguous float32"):
        divide(get_backend("cpu"), np.ones((4, 4), np.float32), weights)


def test_kernels_leave_denormal_numbers_switched_on():
    gf.eced(DATA[0], backend="cpu")
    assert np.float32(1e-38) / np.float32(100) > 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_while_a_thread_compiles_inherits_no_held_lock(monkeypatch):
    """Each kernel of the filter is held up in turn, whatever locks its callers have taken."""
    backend, parent, load, codes = CpuBackend(), os.getpid(), Compiler.load, []

    def fork():
        child = multiprocessing.get_context("fork").Process(target=lambda: gf.eced(DATA[0], backend=backend))
        child.start()
        child.join(60)
        child.kill()
        codes.append(child.exitcode)

    def load_beside_a_fork(compiler, source):
        if os.getpid() == parent and None not in codes:
            (thread := threading.Thread(target=fork)).start()
            thread.join()
        return load(compiler, source)

    monkeypatch.setattr(Compiler, "load", load_beside_a_fork)
    gf.eced(DATA[0], backend=backend)
    assert set(codes) == {0}
