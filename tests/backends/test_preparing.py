"""Compiling several kernels at once."""

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.backends import dot, separable
from gpufilt.backends.compiler import Compiler
from gpufilt.backends.cpu import CpuBackend
from gpufilt.filters.denoising.kernels import usual_kernels
from gpufilt.filters.structure.smoothing import divide


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """The sources that are compiled, into an empty cache."""
    seen, build = [], Compiler._build
    monkeypatch.setenv("GPUFILT_CACHE", str(tmp_path))
    monkeypatch.setenv("GPUFILT_THREADS", "2")
    monkeypatch.setattr(Compiler, "_build", lambda self, *given: (seen.append(given[0]), build(self, *given)))
    return seen


def test_prepared_kernels_are_compiled_together_and_kept_for_other_processes(builds):
    variants = ["separable", "partial_dots", "divide_by_weight"]
    CpuBackend().prepare(variants)
    assert len(builds) == 3  # what all kernels share, and a source for each thread
    backend, u = CpuBackend(), np.random.default_rng(0).random((9, 20), np.float32) + 1
    backend.prepare(variants)
    smooth = separable(backend, u, [(1, 2, 1), None])
    np.testing.assert_allclose(smooth, ndimage.correlate1d(u, (1, 2, 1), 0), rtol=1e-6)
    assert dot(backend, u, u) == pytest.approx(np.square(u, dtype=float).sum(), rel=1e-6)
    divide(backend, u, u)
    assert (u == 1).all() and len(builds) == 3


def test_kernels_that_fail_together_are_compiled_alone(builds, monkeypatch):
    monkeypatch.setenv("GPUFILT_THREADS", "1")
    backend, u = CpuBackend(), np.ones(5, np.float32)
    backend.prepare(["partial_dots", "divide_by_weight<1>"])  # which is no template
    assert dot(backend, u, u) == 5 and len(builds) == 3


@pytest.mark.parametrize("noise", ["auto", "random"])
@pytest.mark.parametrize("shape", [(128, 128), (40, 40, 96)])
def test_denoise_names_the_kernels_that_it_runs(shape, noise):
    backend = CpuBackend()
    gf.denoise(gf.synthetic.noisy(gf.synthetic.faulted(shape).clean, 3), noise=noise, backend=backend)
    run, named = (
        {variant.removeprefix("gf::") for _, variant in backend._functions},
        set(usual_kernels(len(shape), noise)),
    )
    assert named - run == set() and len(run - named) <= 3, run - named
