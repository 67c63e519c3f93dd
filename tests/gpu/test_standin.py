"""The stand-in refuses what CuPy refuses, and counts what it is asked to do."""

import sys

import numpy as np
import pytest

HOST = np.arange(6, dtype=np.float32)

REFUSED = {
    "conversion": lambda cupy, a: np.asarray(a),
    "sum with a host array": lambda cupy, a: a + HOST,
    "host array on the left": lambda cupy, a: HOST * a,
    "into a host array": lambda cupy, a: HOST.copy().__setitem__(..., a),
    "from a host array": lambda cupy, a: a.__setitem__(slice(None), HOST),
    "host array in a function": lambda cupy, a: cupy.where(HOST > 1, a, 0),
    "host array in a list": lambda cupy, a: cupy.stack([a, HOST]),
    "list operand": lambda cupy, a: cupy.maximum(a, [1.0] * 6),
    "device index on the host": lambda cupy, a: HOST[a > 1],
    "device scalar as a count": lambda cupy, a: range((a > 1).sum()),
    "missing function": lambda cupy, a: cupy.errstate(divide="ignore"),
    "missing argument": lambda cupy, a: a.max(initial=0),
    "where in a ufunc": lambda cupy, a: cupy.divide(a, a, where=a > 0),
    "accumulated maximum": lambda cupy, a: cupy.maximum.accumulate(a),
    "writeable flag": lambda cupy, a: a.flags.writeable,
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(cuda, case):
    import cupy

    with pytest.raises((TypeError, ValueError, AttributeError, NotImplementedError)):
        REFUSED[case](cupy, cupy.asarray(HOST))


def test_arrays_behave_as_cupys(cuda):
    import cupy
    from cupyx.scipy import fft

    a = cupy.asarray(HOST).reshape(2, 3)
    assert isinstance(a.sum(), cupy.ndarray)
    assert isinstance(np.sqrt(a), cupy.ndarray)
    assert float(np.mean(np.float32(2) * a)) == 5
    a[0, 1][...] = 7
    a[a > 6] += 1
    assert a[0].tolist() == [0, 8, 2]
    assert HOST[1] == 1
    padded = cupy.pad(a, [(0, 0), (1, 1)], mode="symmetric")
    back = fft.irfftn(fft.rfftn(padded, axes=[1]), s=[5], axes=[1])
    assert back.dtype == np.float32
    np.testing.assert_allclose(cupy.asnumpy(back[0]), [0, 0, 8, 2, 2], atol=1e-5)


def test_a_spectrum_that_cufft_would_misread_is_refused(cuda):
    import cupy
    from cupyx.scipy import fft

    if cuda.real:
        pytest.skip("a real device does not object")
    with pytest.raises(ValueError, match="Hermitian"):
        fft.irfft(1j * fft.rfft(cupy.asarray(HOST)))


def test_copies_and_synchronisations_are_counted(cuda):
    import cupy
    import cupyx

    a = cupy.asarray(HOST)
    a = cupy.sqrt(a[1:] + 1)
    assert (cuda.synchronisations, cuda.operations) == (0, ["add", "sqrt"])
    assert a.max() > 0
    a[a > 2].get(out=cupyx.empty_pinned(2, np.float32))
    assert (cuda.uploads, cuda.downloads, cuda.synchronisations) == ([(24, False)], [(1, False), (8, True)], 3)


def test_memory_is_limited_and_returned(cuda):
    import cupy

    cuda.memory = cuda.used_bytes + 1000
    view = cupy.empty(200, np.float32)[:10]
    assert cupy.cuda.Device().mem_info[0] == 200
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.ones(51, np.float32)
    del view
    assert cupy.cuda.Device().mem_info[0] == 1000


def test_arrays_belong_to_their_device(cuda):
    import cupy

    cuda.count = 2
    with cupy.cuda.Device(1):
        a = cupy.ones(3)
    assert a.device.id == 1
    with pytest.raises(ValueError, match="current device"):
        a + 1


def test_cupy_is_absent_from_other_tests():
    assert sys.modules["cupy"] is None
