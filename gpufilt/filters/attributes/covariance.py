"""The kernels of ``cuda_kernels/coherence.cuh``, which work on the covariance of a window's traces.

Their data is (channels, *shape), such as a trace and its Hilbert transform; the channels' covariances add up.
"""

from __future__ import annotations

import dataclasses
import warnings
from functools import partial
from typing import Any

import numpy as np

from gpufilt.backends import Backend, BackendWarning, Kernel, kernel
from gpufilt.filters.attributes.order import Values
from gpufilt.filters.attributes.reading import Windows, usable_slope, windows

_NO_ENERGY = 1e-30  # of data scaled to about 1: below it, squares have lost their digits
_CLEARLY_BETTER = 0.5  # the share of the centred window's incoherence that another must remove
_MOST_TRACES = {"cpu": 65**2, "cuda": 21**2}  # whose vectors fit a thread's stack or local memory


@kernel("coherence.cuh")
def window_coherence(data: Values, *arguments: Any, traces: int, chunk: int, eigen: int) -> None:
    *window, _, coherence, energy = arguments
    for batch in windows(data.shape[1:], *window):
        rows, scale, _ = _rows(batch, data)
        total = (rows**2).sum(axis=(1, 2))
        if eigen:
            transposed = rows.transpose(0, 2, 1)  # either product has the same eigenvalues, so take the smaller
            part = np.linalg.eigvalsh(rows @ transposed if traces < rows.shape[2] else transposed @ rows)[:, -1]
        else:
            part = ((scale[:, None] @ rows) ** 2).sum(axis=(1, 2)) / np.maximum((scale**2).sum(axis=1), _NO_ENERGY)
        live = ~np.isnan(batch.at_sites(data[0]))
        ratio = np.minimum(part / np.maximum(total, _NO_ENERGY), 1)
        batch.at_sites(coherence)[:] = np.where(live & (total > _NO_ENERGY), ratio, 1)
        if energy is not None:
            batch.at_sites(energy)[:] = np.where(live, total, 0)


@kernel("coherence.cuh")
def principal_component(data: Values, *arguments: Any, traces: int, chunk: int) -> None:
    *window, _, coherence, candidates, doubted, trusted, out = arguments
    for batch in windows(data.shape[1:], *window):
        level = dataclasses.replace(batch, reach=0)
        given = batch.at_sites(data[0])
        sites = np.arange(given.size)
        weights = np.broadcast_to(batch.trace_weights[:, 0], (traces, given.size))
        rivals = np.where((weights >= 0.5) & ~np.isnan(level.nearest(data[0])[:, 0]), level.nearest(coherence)[:, 0], 0)
        centred = batch.at_sites(coherence)
        best, choice = centred + _CLEARLY_BETTER * (1 - centred), np.zeros(given.size, int)
        for trace in range(1, candidates):
            better = rivals[trace] > best + np.float32(1e-5)
            best, choice = np.where(better, rivals[trace], best), np.where(better, trace, choice)
        best = np.where(choice == 0, centred, best)

        offsets = batch.offsets + batch.offsets[choice, :, 0].T
        slopes = [np.zeros(1) if s is None else usable_slope(level.nearest(s)[choice, 0, sites]) for s in window[:2]]
        rows, _, values = _rows(dataclasses.replace(batch, offsets=offsets, slopes=tuple(slopes)), data)
        vector = np.linalg.svd(rows, full_matrices=False)[0][..., 0]
        own = (offsets == 0).all(axis=1).argmax(axis=0)
        predicted = vector[sites, own] * (vector * values).sum(axis=1) / np.sqrt(weights[choice, sites])
        result = np.where((rows**2).sum(axis=(1, 2)) > _NO_ENERGY, predicted, given)
        batch.at_sites(out)[:] = given + np.clip((best - doubted) / (trusted - doubted), 0, 1) * (result - given)


def _run_any_size(kernel: Kernel, backend: Backend, shape: tuple[int, ...], *arguments: Any, **constants: int) -> None:
    """The generic launcher, or for a window that is too wide for it, the reference on the host."""
    traces, most = constants["traces"], _MOST_TRACES[backend.name]
    if traces <= most:
        backend.run_sites(kernel, shape, arguments, constants)
        return
    warnings.warn(
        f"the window holds {traces} traces, and the {backend.name} backend takes {most}, so NumPy computes it, slowly;"
        " radius counts traces unless physical is set",
        BackendWarning,
        stacklevel=2,
    )
    assert kernel.routine is not None
    pairs = list(zip(kernel.routine.parameters, arguments, strict=True))
    on_host = [backend.to_host(value) if p.pointer and value is not None else value for p, value in pairs]
    kernel.reference(*on_host, **constants)
    for (parameter, value), result in zip(pairs, on_host, strict=True):
        if parameter.pointer and not parameter.const and value is not None:
            value[...] = backend.asarray(result)


for _kernel in (window_coherence, principal_component):
    for _backend in _MOST_TRACES:
        _kernel.on(_backend)(partial(_run_any_size, _kernel))


def _rows(batch: Windows, data: Values) -> tuple[Values, Values, Values]:
    """A with C = A Aᵀ, as (sites, traces, rows of all channels); each trace's scale; its value level with the centre.

    A sample is scaled by the root of its weight. A trace that is missing at the centre's level is left out, and then
    any row that is still incomplete: unequal gaps would lower the coherence as a fault does.
    """
    values = np.stack([batch.cubic(channel) for channel in data], axis=1).astype(np.float64)
    scale = np.where(np.isnan(values[:, 0, batch.reach]), 0, np.sqrt(batch.trace_weights[:, 0]))
    values = np.where(scale[:, None, None] > 0, scale[:, None, None] * values, 0)
    rows = np.where(np.isnan(values).any(axis=0), 0, np.sqrt(batch.row_weights) * values)
    return rows.reshape(len(rows), -1, scale.shape[1]).transpose(2, 0, 1), scale.T, values[:, 0, batch.reach].T
