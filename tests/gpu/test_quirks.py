"""Where the real CuPy is stricter than it looks, the stand-in is too, and the backend copes."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.backends.cuda import device_source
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

    cuda.fft_plans.add("plan")
    with pytest.raises(CuFFTError), get_backend("cuda").activated():
        raise CuFFTError(8)
    assert cuda.fft_plans
    with pytest.raises(MemoryError, match="CUFFT_INTERNAL_ERROR"), get_backend("cuda").activated():
        raise CuFFTError(5)
    assert not cuda.fft_plans
