"""The compile layer sees what it is there to see."""

import pytest

from tests.gpu import nvrtc

pytestmark = pytest.mark.skipif(bool(nvrtc.unavailable()), reason=str(nvrtc.unavailable()))


def compiled(body, *options, before=""):
    return nvrtc.compile_module(f'{before}\nextern "C" __global__ void k(float* p, int n) {{ {body} }}', options, 75)


def test_a_plain_kernel_is_clean():
    found = compiled("__shared__ float s[8]; s[n] = 0.1f * p[0]; __syncthreads(); p[1] = s[0];")
    assert found.registers > 0
    assert found[1:] == (32, 0, 0, False, [])


def test_an_accidental_double_is_seen():
    assert compiled("p[0] *= 0.1;").doubles


def test_an_array_indexed_at_run_time_is_seen():
    assert compiled("float a[64]; for (int i = 0; i < n; ++i) a[i] = p[i]; p[0] = a[(int)p[1]];").stack_bytes == 256


def test_spills_are_seen():
    loop = '_Pragma("unroll") for (int i = 0; i < 64; ++i)'
    body = (
        f"float a[64] = {{}}; for (int t = 0; t < n; ++t) {loop} a[i] += p[t + i] * a[63 - i] + 1; {loop} p[i] = a[i];"
    )
    assert compiled(body, "--maxrregcount=24").spilled_bytes


def test_a_warning_is_seen():
    assert compiled("float unset; p[0] = unset;").warnings


def test_a_standard_header_is_refused():
    with pytest.raises(nvrtc.CompileError, match=r"math\.h"):
        compiled("", before="#include <math.h>")
