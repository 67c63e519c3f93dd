"""Where the real CuPy is stricter than it looks, the stand-in is too, and the backend copes."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import all_of, any_of, count_of, get_backend, sum_of
from gpufilt.backends.cuda import CudaBackend, device_source
from gpufilt.backends.kernel import KERNELS
from gpufilt.engine import example_data
from gpufilt.synthetic import snr


def test_sources_reach_cupy_as_ascii():
    routines = {kernel.routine for kernel in KERNELS.values() if kernel.routine}
    assert routines and all(device_source(routine, "f", (1,), sites=True).isascii() for routine in routines)


def test_the_stand_in_takes_only_ascii(cuda):
    import cupy

    cuda.count = 1
    with pytest.raises(UnicodeEncodeError):
        cupy.RawKernel('extern "C" __global__ void f() {}  // x²', "f")


def test_a_strided_array_on_another_gpu(cuda):
    import cupy

    cuda.count, data = 2, example_data(2)
    with cupy.cuda.Device(1):
        strided = cupy.asarray(np.repeat(data > -1, 2, axis=1))[:, ::2]
    with pytest.raises(NotImplementedError):
        cupy.asarray(strided)
    result = gf.linear_diffusion(cupy.asarray(data), live=strided)
    assert result.device.id == 0 and snr(gf.linear_diffusion(data, live=data > -1, backend="numpy"), result.get()) > 70


def test_a_plan_that_does_not_fit_makes_the_tiles_smaller(cuda):
    data = np.tile(example_data(2), (8, 1))
    estimate = gf.estimate(gf.balance_spectrum, data, backend="numpy")
    cuda.fft_memory = data.nbytes // 8
    result = gf.balance_spectrum(data, estimate=estimate, backend="cuda")
    assert snr(gf.balance_spectrum(data, estimate=estimate, backend="numpy"), result) > 70
    assert max(np.prod(shape) for _, shape in cuda.fft_plans) <= data.size // 8


def test_only_failures_to_allocate_become_memory_errors(cuda):
    from tests.emulator.standin.runtime import CuFFTError

    cuda.fft_plans["plan"] = np.empty(8)
    with pytest.raises(CuFFTError), get_backend("cuda").activated():
        raise CuFFTError(8)
    assert cuda.fft_plans
    with pytest.raises(MemoryError, match="CUFFT_INTERNAL_ERROR"), get_backend("cuda").activated():
        raise CuFFTError(5)
    assert not cuda.fft_plans


def test_cached_plans_keep_a_bounded_share_of_the_memory(cuda):
    backend, before = get_backend("cuda"), cuda.used_bytes
    cuda.memory = before + 2**20
    for traces in range(100, 116):  # each shape has a plan of its own, and together they would fill the device
        backend.fft.rfft(backend.zeros((traces, 160)))
        assert 0 < cuda.used_bytes - before <= cuda.memory / 16 + 4 * traces * 160


def test_there_is_one_notice_of_compiling_and_none_once_cupy_has_the_kernels(cuda, capsys, monkeypatch):
    import cupy

    for notices in (1, 0):
        monkeypatch.setattr("gpufilt.backends.cuda._NOTICE.given", False)
        cuda.reset()
        gf.structure_tensor(example_data(3), backend=CudaBackend(cupy, 0))
        assert len({launch.code for launch in cuda.launches}) > 1
        assert capsys.readouterr().err.count("compiling kernels") == notices


@pytest.mark.parametrize(
    ("reduction", "compiles"),
    [
        (lambda a: (a > 0).any(), True),
        (lambda a: (a > 0).all(axis=-1), True),
        (lambda a: (a > 0).sum(), True),
        (lambda a: (a > 0).mean(), True),
        (lambda a: a.sum(dtype=np.float64), True),
        (lambda a: a.argmax(-1), True),
        (lambda a: a.sum() + a.max(axis=-1).mean() + a.argmin(), False),
        (lambda a: (a > 0).any(axis=0), False),
        (lambda a: any_of(a > 0) & all_of(a.T > 0, 0), False),
        (lambda a: count_of(a > 0) + count_of(a.T > 0) + sum_of(a) + sum_of(a, -1), False),
    ],
)
def test_the_stand_in_notes_where_cupy_would_compile_cub(cuda, reduction, compiles):
    cuda.reset()
    reduction(get_backend("cuda").asarray(example_data(2)))
    assert bool(cuda.cub_compiles) == compiles
    assert all(place.startswith("test_quirks.py:") for place in cuda.cub_compiles)
