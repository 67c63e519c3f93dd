"""The known traces of a block, which are all that interpolation ever reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpufilt.backends import Array, Backend, all_of, any_of
from gpufilt.engine import Block, Numbers
from gpufilt.filters.interpolation import traces
from gpufilt.filters.interpolation.geometry import Mask
from gpufilt.filters.interpolation.scan import Times
from gpufilt.filters.structure.offset import less_offset

DERIVATIVES = ("derivative", "crossline_derivative")


@dataclass(frozen=True)
class Survey:
    """The known traces, one a row, as the backend's arrays."""

    known: Mask
    traces: Array
    lacking: Array  # 1 at missing samples, -1 at muted ones and 0 elsewhere; or None
    derivatives: Sequence[Array]  # for each lateral axis, rows like `traces`, or None
    autocorrelation: Sequence[float]
    scatter: Sequence[float] = (0, 0)  # the variance of each derivative along the layers, over that of the traces

    @property
    def times(self) -> Times:
        return Times(self.traces.shape[-1], traces.period(self.autocorrelation))

    def without_derivatives(self) -> Survey:
        """The values alone."""
        return replace(self, derivatives=[None] * self.known.ndim)

    def without(self, backend: Backend, held: Mask) -> Survey:
        """The survey as if the traces in `held` had not been recorded."""
        kept = backend.asarray(np.flatnonzero(~held[self.known]), np.int32)
        rows, lacking, *derivatives = (
            a if a is None else a[kept] for a in (self.traces, self.lacking, *self.derivatives)
        )
        return replace(self, known=self.known & ~held, traces=rows, lacking=lacking, derivatives=derivatives)

    def extended(self, backend: Backend, rows: Array) -> Array:
        """`rows` with predicted samples at both ends."""
        return traces.extended(backend, rows, self.autocorrelation)

    def coefficients(self, backend: Backend) -> Array:
        """The extended traces, ready to be read between their samples."""
        return traces.coefficients(backend, self.extended(backend, self.traces))


def on_host(backend: Backend, mask: Array) -> Mask:
    """A copy of a mask."""
    return np.array(backend.to_host(mask), bool)


def known_rows(block: Block, array: Array) -> Array:
    """The known traces of an array that is shaped like the data."""
    return array.reshape(-1, array.shape[-1])[block.arrays["known"].ravel()]


def survey_of(block: Block, numbers: Numbers) -> Survey:
    """The block's known traces, less the estimate's offset."""
    rows = known_rows(block, block.data)
    muted = traces.muted(block.backend, rows)
    missing = all_of(muted, 1)[:, None]  # a dead trace that was called known
    if block.live is not None:
        missing = missing | ~known_rows(block, block.live)
    lacking = None
    if bool(any_of(muted | missing)):
        lacking = block.backend.xp.where(missing, np.float32(1), -block.backend.asarray(muted))
    derivatives = [block.arrays.get(name) for name in DERIVATIVES[: block.data.ndim - 1]]
    derivatives = [None if array is None else known_rows(block, array) for array in derivatives]
    rows = less_offset(rows, None if lacking is None else lacking == 0, numbers.get("offset", 0) / block.unit)
    known = on_host(block.backend, block.arrays["known"])
    return Survey(known, rows, lacking, derivatives, numbers["autocorrelation"], numbers["scatter"])
