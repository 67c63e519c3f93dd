"""A worker of `python -m benchmarks gpu` in which three examples of the structure tensor go wrong, each in its way."""

import os
import signal
import sys

from benchmarks.gpu import checks, worker
from gpufilt.backends import cuda

compare = checks._compare


def illegal_access():
    raise RuntimeError("cudaErrorIllegalAddress: an illegal | memory <access>")


def planted(check, backend, settings):
    if check.label.endswith("-0"):  # as on a GPU, the error never clears
        backend.xp.cuda.runtime.deviceSynchronize = illegal_access
        illegal_access()
    if check.label.endswith("-1"):
        os.kill(os.getpid(), signal.SIGKILL)
    if check.label.endswith("-2"):
        backend = cuda.CudaBackend(backend.xp, backend.device)
        backend.constant = lambda values, *dtype: cuda.CudaBackend.constant(backend, 1.01 * values, *dtype)
    return compare(check, backend, settings)


checks._compare = planted
sys.exit(worker.main(sys.argv[1:]))
