"""The building blocks of kernels against NumPy, at every vector width that this machine runs."""

import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import Kernel, Routine, get_backend
from gpufilt.backends.compiler import FLAGS
from gpufilt.backends.cpu import CpuBackend, host_source
from gpufilt.engine import example_data

HEADER = str(Path(__file__).with_name("probe.cuh"))


def probe_functions(x, y, out):
    x, y = x.astype(float), y.astype(float)
    angle = np.arccos(np.clip(np.float32(0.1) * x.astype(np.float32), -1, 1))
    out[...] = np.exp(x), np.log(abs(y)), np.sin(x), np.cos(x), np.arctan2(y, x), angle, np.floor(x), np.copysign(x, y)


def probe_reads(u, times, out, positive, step):
    def read(di, dj, k):
        i, j, _ = np.indices(u.shape)
        folded = [index % (2 * n) for index, n in zip((i + di, j + dj, k), u.shape, strict=True)]
        return u[tuple(np.minimum(index, 2 * n - 1 - index) for index, n in zip(folded, u.shape, strict=True))]

    f, below = times % 1, np.floor(times).astype(int)
    v = {t: read(step, -step, below + t) for t in range(-2, 4)}
    keys = {t: np.abs(f - t) for t in range(-1, 3)}
    cubic = sum(
        v[t] * np.where(x < 1, 1.5 * x**3 - 2.5 * x**2 + 1, -0.5 * (x - 1) * (x - 2) ** 2) for t, x in keys.items()
    )
    out[...] = read(-step, step, np.indices(u.shape)[2] + step), (1 - f) * v[0] + f * v[1], cubic, v[-2], v[3]
    positive[...] = (u > 0) & ~positive


def has_avx2():
    return Path("/proc/cpuinfo").exists() and "avx2" in Path("/proc/cpuinfo").read_text()


@pytest.fixture(
    params=["native", "avx2", "baseline", "scalar", "paired", "clang", pytest.param("cuda", marks=pytest.mark.gpu)]
)
def target(request, monkeypatch):
    """A backend, and whether its kernels run one sample, or two vectors, at a time."""
    if request.param == "cuda":
        request.getfixturevalue("cuda")
        return get_backend("cuda"), False, False
    if request.param == "avx2":
        if platform.machine() != "x86_64" or not has_avx2():
            pytest.skip("this processor has no AVX2")
        monkeypatch.setenv("GPUFILT_CXXFLAGS", "-mavx2 -mfma")
    if request.param == "paired" and has_avx2():  # AVX-512 is never paired
        monkeypatch.setenv("GPUFILT_CXXFLAGS", "-mavx2 -mfma")
    if request.param == "baseline":
        monkeypatch.setenv("GPUFILT_CXXFLAGS", "")
    if request.param == "clang":
        if not shutil.which("clang++"):
            pytest.skip("clang++ is not installed")
        monkeypatch.setenv("GPUFILT_CXX", "clang++")
    return CpuBackend(), request.param == "scalar", request.param == "paired"


def both(target, reference, shape, *arguments):
    """The arrays among the arguments after the kernel has run, and after its reference has."""
    backend, scalar, paired = target
    results = []
    for engine in (backend, get_backend("numpy")):
        given = [engine.upload(a.copy()) if isinstance(a, np.ndarray) else a for a in arguments]
        engine.run(Kernel(reference, HEADER, scalar, paired=paired), shape, *given)
        results.append([engine.to_host(a) for a in given if not isinstance(a, int)])
    return zip(*results, strict=True)


def test_functions_are_accurate(target):
    x, y = np.random.default_rng(0).uniform(-12, 12, (2, 5001)).astype(np.float32)
    y *= np.geomspace(1e-6, 1e6, y.size, dtype=np.float32)
    for got, wanted in both(target, probe_functions, x.shape, x, y, np.zeros((8, x.size), np.float32)):
        np.testing.assert_allclose(got, wanted, rtol=5e-7, atol=2e-6)  # a few roundings of an argument up to 12


def test_reads_reflect_at_any_distance(target):
    rng = np.random.default_rng(0)
    for length in (1, 2, 7, 15, 16, 17, 31, 32, 33, 37, 64, 101):
        for step, scatter in ((1, 0.9), (-3, 4), (40, 150)):
            u = rng.standard_normal((2, 3, length)).astype(np.float32)
            times = (np.arange(length) + rng.integers(-64, 64, u.shape) / 64 * scatter).astype(np.float32)
            out, flags = np.zeros((5, *u.shape), np.float32), rng.random(u.shape) < 0.5
            for got, wanted in both(target, probe_reads, u.shape, u, times, out, flags, step):
                np.testing.assert_allclose(got, wanted, atol=1e-5)


def test_a_whole_filter_agrees(target):
    data = example_data(3)
    assert gf.synthetic.snr(gf.eced(data, backend="numpy"), gf.eced(data, backend=target[0])) > 100


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ is not installed")
@pytest.mark.parametrize(
    ("file", "name", "constants"),
    [
        ("host/separable.h", "separable", ""),
        ("host/stencil.h", "diffusion_step", "<3, 0, 1>"),
        (HEADER, "probe_reads", ""),
    ],
)
def test_the_sources_build_for_arm(file, name, constants, tmp_path):
    source = host_source(Routine(file, name), f"gf::{name}{constants}", sites=file == HEADER)
    command = ["clang++", "--target=aarch64-linux-gnu", *FLAGS, "-c", "-xc++", "-", "-o", tmp_path / "arm.o"]
    done = subprocess.run(command, input=source, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
