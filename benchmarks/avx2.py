"""The ratios to peers that are lowest on processors without AVX-512, alone: ``python -m benchmarks.avx2``.

The topics `diffusion`, `prediction` and `attributes` measure them too, among much else.
"""

from __future__ import annotations

import os
import sys
from functools import partial

from scipy import ndimage

import gpufilt as gf
from benchmarks import attributes, diffusion, prediction
from benchmarks.cases import volume
from benchmarks.peers import Peer
from benchmarks.report import Report
from benchmarks.timing import ONE_THREAD


def main() -> int:
    os.environ.update(ONE_THREAD, GPUFILT_BACKEND="cpu")
    report, data, small = Report(), volume(128), volume(96)
    mean, other = partial(prediction.along, "mean"), ndimage.gaussian_filter(data, 1)
    for label, call, arrays, peer, times in (
        ("tensor and eigensystem", diffusion.tensor_and_eigensystem, (data,), Peer("structure_tensor_eigen"), 8),
        ("mean", mean, (small, gf.slopes(small)), Peer("pyseistr_smooth", radius=2), 20),
        ("local similarity", gf.local_similarity, (data, other), Peer("pyortho_similarity"), 30),
        ("Kuwahara 5x5x5", gf.kuwahara, (data,), Peer("diplib_kuwahara", size=5), 1),
    ):
        report.speed(label, call, *arrays, peer=peer, at_least=times)
    attributes.coherence_beside_bruges(report, data)
    return 1 if report.missed else 0


if __name__ == "__main__":
    sys.exit(main())
