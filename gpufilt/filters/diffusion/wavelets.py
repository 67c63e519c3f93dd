"""Wavelet transforms on a backend's arrays, one sub-band at a time. PyWavelets supplies the filters."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.backends import Array, Backend, separable


def checked_wavelet(name: str, value: Any) -> str:
    """`value` if it names a discrete wavelet."""
    import pywt

    if value not in pywt.wavelist(kind="discrete"):
        raise ValueError(
            f"{name} must be a discrete wavelet of PyWavelets (haar, db1 to db38, sym2 to sym20, coif1 to coif17,"
            f" bior, rbio or dmey; see pywt.wavelist), not {value!r}"
        )
    return str(value)


class Transform:
    """A decimated or undecimated transform. A band's name has a letter for each axis: a(pproximation) or d(etail).

    Edges reflect, so the inverse is exact only beyond the filters' reach of them. `margin` samples of padding leave an
    error there that is small beside the coefficients which are put back.
    """

    def __init__(self, backend: Backend, wavelet: str, levels: int, decimated: bool) -> None:
        import pywt

        self.backend, self.levels, self.decimated = backend, levels, decimated
        bank = [np.asarray(row) for row in pywt.Wavelet(wavelet).filter_bank]
        self._analysis, self._synthesis = dict(zip("ad", bank[:2], strict=True)), dict(zip("ad", bank[2:], strict=True))
        self.margin = 2**levels * max(len(bank[0]) // 8, 2)

    def weights(self, letter: str, level: int, inverse: bool = False) -> NDArray[np.float64]:
        """One filter, centred, for correlation. The forward one leans half a step one way, and the inverse back."""
        row = np.r_[self._synthesis[letter][::-1], 0] if inverse else np.r_[0, self._analysis[letter][::-1]]
        if self.decimated:
            return row
        spaced = np.zeros((len(row) - 1) * 2**level + 1)
        spaced[:: 2**level] = row / 2 if inverse else row
        return spaced

    def overall(self, letter: str, level: int) -> NDArray[np.float64]:
        """The filter along one axis from the data to a band, decimation aside."""
        total = np.ones(1)
        for n, row in enumerate([self._analysis["a"]] * level + [self._analysis[letter]]):
            spaced = np.zeros(len(row) * 2**n + 1)
            spaced[2**n :: 2**n] = row[::-1]
            total = np.convolve(total, spaced) if n else np.r_[0, row[::-1]]
        return total

    def band(self, approximation: Array, name: str, level: int) -> Array:
        """One band of the next level."""
        band = separable(self.backend, approximation, [self.weights(letter, level) for letter in name])
        return self.backend.asarray(band[(slice(None, None, 2),) * band.ndim]) if self.decimated else band

    def inverse(self, band: Array, name: str, level: int) -> Array:
        """What one band adds to the approximation that it came from."""
        if self.decimated:
            spread = self.backend.zeros([2 * n for n in band.shape])
            spread[(slice(None, None, 2),) * band.ndim] = band
            band = spread
        return separable(self.backend, band, [self.weights(letter, level, inverse=True) for letter in name])

    def bands(self, ndim: int, approximation: bool) -> Iterator[tuple[int, str]]:
        """The level, from 0, and the name of each detail band, and of the last approximation if that is wanted."""
        for level in range(self.levels):
            for name in map("".join, itertools.product("ad", repeat=ndim)):
                if "d" in name or (approximation and level == self.levels - 1):
                    yield level, name

    def rebuilt(self, u: Array, change: Callable[[int, str, Array], Array], wanted: list[tuple[int, str]]) -> Array:
        """The inverse transform of `change(level, name, band)` for the `wanted` bands of `u`, and zero for the rest."""

        def from_level(approximation: Array, level: int) -> Array:
            total, low = self.backend.zeros(approximation.shape), "a" * u.ndim
            for name in (name for at, name in wanted if at == level):
                total += self.inverse(change(level, name, self.band(approximation, name, level)), name, level)
            if any(at > level for at, _ in wanted):
                total += self.inverse(from_level(self.band(approximation, low, level), level + 1), low, level)
            return total

        return from_level(u, 0)

    def padded(self, u: Array) -> tuple[Array, tuple[slice, ...]]:
        """`u` reflected by the margin and up to a multiple of 2^levels, and where it lies in the result."""
        inside = tuple(slice(self.margin, self.margin + n) for n in u.shape)
        for axis, n in enumerate(u.shape):
            places = np.pad(np.arange(n), (self.margin, self.margin + -n % 2**self.levels), "symmetric")
            u = self.backend.xp.take(u, self.backend.constant(places, np.int64), axis=axis)
        return u, inside
