"""How much of a section is signal, and how much of that a filter took, with no truth to compare with.

Signal is what a trace shares with the next one along the layers. Random noise drops out of the product of two traces,
so such products show two kinds of loss. Signal that was dimmed is in both the removed part and the output's next trace.
Signal that was taken whole, as by cutting a band of frequencies, is in both the removed part and its own next trace.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

CELL = 16  # samples of a trace that share one slope
_STEEPEST = 4  # samples per trace
_VOTERS = 4  # pairs of traces on either side that choose a pair's slope


class Signal(NamedTuple):
    """Sums over cells of `CELL` samples, as (trace, cell) arrays."""

    energy: NDArray[np.float64]  # of the input
    removed: NDArray[np.float64]  # the energy of the removed part
    held: NDArray[np.float64]  # the input times the output's next trace
    dimmed: NDArray[np.float64]  # the removed part times the output's next trace
    taken: NDArray[np.float64]  # the removed part times its own next trace

    def lost(self, least: float = 0) -> Any:
        """The share of the signal that was lost: of its amplitude by dimming, or of the energy if that is more.

        It is NaN where the input and the output share no more than the part `least` of the energy.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            dimmed, taken = np.divide(self.dimmed, self.held), np.divide(self.taken, self.energy)
        share = np.where(dimmed < -np.abs(taken), dimmed, np.maximum(dimmed, taken))  # below 0, signal was raised
        return np.where((self.held > least * self.energy) & (self.energy > 0), share, np.nan)


def signal_of(before: Any, after: Any) -> Signal:
    """The sums for a (trace, time) section. Missing samples, dead traces and an offset of the input do not count."""
    live = np.isfinite(before) & np.isfinite(after) & (before != 0)
    (before, after), unit = _centred(live, before, after)
    removed = before - after
    slopes = _slopes(_products(after, after))
    pairs = ((before, after), (removed, after), (removed, removed))
    along = [np.take_along_axis(_products(*pair), slopes, 0)[0] for pair in pairs]
    return Signal(*(unit**2 * s.astype(float) for s in (_sums(before, before), _sums(removed, removed), *along)))


def layering(section: Any) -> tuple[float, float]:
    """The sum of the products of each trace with the next along the layers, and the number of products.

    Amplitudes are clipped, so that a few loud samples cannot decide, and scaled to an RMS of 1. The quotient is 0 for
    random noise and nearly 1 for clean layers.
    """
    live = np.isfinite(section) & (section != 0)
    (values,), _ = _centred(live, section)
    sizes = np.abs(values[:, : live.shape[1]][live])
    if not sizes.size or not (limit := float(np.percentile(sizes, 98))) > 1e-6:
        return 0.0, 0.0
    values = values.clip(-limit, limit)
    products = _products(values, values) / np.mean(np.minimum(sizes, limit) ** 2)
    return float(np.take_along_axis(products, _slopes(products), 0).sum()), float(np.sum(live[:-1] & live[1:]))


def _centred(live: Any, *images: Any) -> tuple[list[NDArray[np.float32]], float]:
    """The images less the first's mean and over its peak, zero where not live and padded to whole cells; the peak."""
    known = images[0][live]
    mean = known.mean(dtype=float) if known.size else 0.0
    unit = float(np.abs(known).max()) if known.size else 1.0
    padding = ((0, 0), (0, -live.shape[1] % CELL))
    return [np.pad(np.where(live, a / unit - float(mean / unit), 0).astype(np.float32), padding) for a in images], unit


def _sums(a: Any, b: Any) -> Any:
    return np.einsum("ijk,ijk->ij", a.reshape(len(a), -1, CELL), b.reshape(len(b), -1, CELL))


def _products(a: Any, b: Any) -> Any:
    """For each slope, the sums of `a` times the next trace of `b`. The last trace has no next."""
    following = np.pad(b[1:], ((0, 1), (_STEEPEST, _STEEPEST)))
    return np.array([_sums(a, following[:, k : k + a.shape[1]]) for k in range(2 * _STEEPEST + 1)])


def _slopes(products: Any) -> Any:
    """For each cell the slope that suits its neighbours best. Its own vote would find layers in pure noise."""
    padded, count = np.pad(products, ((0, 0), (_VOTERS, _VOTERS), (0, 0))), products.shape[1]
    votes = sum(padded[:, k : k + count] for k in range(2 * _VOTERS + 1) if k != _VOTERS)
    return np.argmax(votes, axis=0)[None]
