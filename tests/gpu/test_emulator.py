"""The emulator runs correct kernels correctly, and catches each kind of planted bug."""

import numpy as np
import pytest

from tests import emulator

pytestmark = pytest.mark.skipif(bool(emulator.unavailable()), reason=str(emulator.unavailable()))

# A three-point sum through a shared tile. Each bug is switched on by the argument `bug`, so that
# one build serves them all.
TILED = r"""
namespace tiles { extern __shared__ float tile[]; }
extern "C" __global__ void __launch_bounds__(64) tiled(const float* __restrict__ in, float* out, int n, int bug) {
    using tiles::tile;
    __shared__ float weights[3];
    const int t = threadIdx.x, i = blockIdx.x * blockDim.x + t;
    if (t < (bug == 1 ? 2 : 3)) weights[t] = 1.0f;
    tile[t + 1] = in[min(i, bug == 2 ? n : n - 1)];
    if (t == 0) tile[0] = in[max(i - 1, bug == 3 ? -1 : 0)];
    if (t == blockDim.x - 1) tile[t + 2] = __ldg(in + min(i + 1, n - 1));
    if (bug == 4 && t % 2)
        __syncthreads();
    else if (bug != 5)
        __syncthreads();
    if (bug == 6) out[0] = t;
    else if (i < n || bug == 7) out[i] = weights[0] * tile[t] + weights[1] * tile[t + 1] + weights[2] * tile[t + 2];
}
"""

REDUCE = r"""
struct Span { const float* data; long long size; };
extern "C" __global__ void total(Span span, double* sum) {
    __shared__ double warps[4];
    double mine = 0;
    for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < span.size; i += gridDim.x * blockDim.x)
        mine += span.data[i];
    for (int step = 16; step; step /= 2) mine += __shfl_down_sync(~0u, mine, step);
    if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = mine;
    __syncthreads();
    if (threadIdx.x == 0) atomicAdd(sum, warps[0] + warps[1] + warps[2] + warps[3]);
}
"""

SQUARE = r"""
extern "C" __global__ void square(const float* in, float* out, int stride) {
    const int i = blockIdx.x * blockDim.x + threadIdx.x;
    out[i] = in[i * stride] * in[i * stride];
}
"""


@pytest.fixture
def cupy():
    with emulator.installed() as device:
        import cupy

        device.order = "both"
        yield cupy


def tiled(cupy, bug=0, *, grid=(2,), block=(64,), shared_mem=264, change=lambda arguments: arguments):
    data = cupy.arange(100, dtype=np.float32) ** 2
    out = cupy.empty_like(data)
    kernel = cupy.RawModule(code=TILED, options=("--std=c++17",)).get_function("tiled")
    kernel(grid, block, change((data, out, np.int32(100), np.int32(bug))), shared_mem=shared_mem)
    return out.get()


def test_a_correct_kernel_gives_the_right_answer(cupy):
    padded = np.pad(np.arange(100.0) ** 2, 1, "edge")
    np.testing.assert_array_equal(tiled(cupy), np.convolve(padded, np.ones(3), "valid"))


@pytest.mark.parametrize(
    ("bug", "message"),
    [
        (2, "out of bounds: read"),
        (3, "out of bounds: read"),
        (4, "different barriers"),
        (5, "race in shared memory"),
        (6, "order of the threads"),
        (7, "out of bounds: write"),
    ],
)
def test_planted_bugs_are_caught(cupy, bug, message):
    with pytest.raises(emulator.KernelError, match=message):
        tiled(cupy, bug)
    assert np.isfinite(tiled(cupy)).all()  # and the emulator survives


def test_unwritten_memory_is_poisoned(cupy):
    assert np.isnan(tiled(cupy, bug=1)).all()
    assert np.isnan(tiled(cupy, grid=(1,))[64:]).all()


@pytest.mark.parametrize(
    ("launch", "message"),
    [
        ({"shared_mem": 260}, "beyond the 260 bytes"),
        ({"shared_mem": 48 * 1024}, "shared memory exceed"),
        ({"block": (128,)}, "limit of 64"),
        ({"block": (1, 1, 65)}, "the block"),
        ({"grid": (1, 65536)}, "the grid"),
        ({"grid": (0,)}, "the grid"),
        ({"grid": 2}, "tuple"),
        ({"change": lambda a: a[:3]}, "takes 4 arguments"),
        ({"change": lambda a: (*a[:2], 100, a[3])}, "must be int32"),
        ({"change": lambda a: (*a[:2], np.float32(100), a[3])}, "must be int32"),
        ({"change": lambda a: (a[0].astype(float), *a[1:])}, "pointer to float32"),
        ({"change": lambda a: (a[0].get(), *a[1:])}, "on the host"),
        ({"change": lambda a: (a[0][::-1], *a[1:])}, "not contiguous"),
        ({"change": lambda a: (a[0][:99], *a[1:])}, "out of bounds"),
    ],
)
def test_bad_launches_are_refused(cupy, launch, message):
    with pytest.raises(emulator.KernelError, match=message):
        tiled(cupy, **launch)


def test_shuffles_atomics_and_pointers_inside_structs(cupy):
    data, total = cupy.arange(1000, dtype=np.float32), cupy.zeros(1)
    span = np.array((data.data.ptr, 1000), [("data", "u8"), ("size", "i8")])
    kernel = cupy.RawKernel(REDUCE, "total")
    kernel((3,), (128,), (span, total))
    assert total.item() == 999 * 1000 / 2
    assert kernel.shared_size_bytes == 32
    span["size"] = 1001
    with pytest.raises(emulator.KernelError, match="out of bounds"):
        kernel((3,), (128,), (span, total))


def test_tiny_numbers_are_flushed_to_zero_in_kernels_only(cupy):
    data = cupy.asarray(np.float32([1e-20, 1e-15]))
    out = cupy.empty_like(data)
    cupy.RawKernel(SQUARE, "square")((1,), (2,), (data, out, np.int32(1)))
    assert (out.get() > 0).tolist() == ((data * data).get() > 0).tolist() == [False, True]
    assert np.float32(1e-20) ** 2 > 0


@pytest.mark.parametrize(("stride", "sectors", "wanted"), [(1, 16, 512), (8, 72, 512), (0, 10, 256)])
def test_traffic_is_counted_in_sectors(cupy, stride, sectors, wanted):
    arrays = [emulator.DevicePointer(np.zeros(512, np.float32)) for _ in range(2)]
    traffic = emulator.Kernel(SQUARE, "square").launch((2,), (32,), [*arrays, np.int32(stride)], count=True)
    assert (traffic.requested, traffic.wanted_by_warps) == (512, wanted)
    assert traffic.by_blocks == 32 * sectors
    assert traffic.by_warps == 32 * (sectors - 2 * (stride == 0))
    assert traffic.by_launch == 32 * (sectors - (stride == 0))


def test_what_nvrtc_lacks_does_not_build(cupy):
    with pytest.raises(cupy.cuda.compiler.CompileException, match=r"math\.h"):
        cupy.RawModule(code="#include <math.h>\n" + SQUARE).get_function("square")
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="NOT_FOUND"):
        cupy.RawModule(code=SQUARE.replace('extern "C"', "")).get_function("square")
