"""Which faults join two horizons: paths by which fluids may cross a seal, and hazards to drilling."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.filters.faults.points import Points, gather
from gpufilt.filters.faults.result import check_range, checked_faults
from gpufilt.filters.horizons.surface import checked_interval


def fault_connectivity(faults: Any, top: Any, base: Any, *, threshold: float = 0) -> NDArray[np.float32]:
    """Keep the faults that join two horizons, each with the strength of its weakest link.

    A sample between the horizons gets the highest threshold at which it is still connected to both of them, through
    samples between them that touch by a face, an edge or a corner. That is the lesser of two grey-scale
    reconstructions, one grown from each horizon. A fault that stops short of either gets 0.

    Parameters
    ----------
    faults : Faults or array
        Fault probability from 0 to 1. Only its samples above `threshold` are held in memory.
    top, base : arrays or numbers
        Sample indices for each trace, as from `read_horizon`. Traces with a null or crossed pick give 0.
    threshold : float
        Samples of this probability or less are left out.

    Returns
    -------
    connectivity : NumPy array of the faults' shape
    """
    points, strength = connected_points(faults, top, base, threshold=threshold)
    return points.fill(strength)


def connected_points(faults: Any, top: Any, base: Any, *, threshold: float) -> tuple[Points, NDArray[np.float32]]:
    """`fault_connectivity` at the fault samples between the horizons."""
    if not 0 <= threshold <= 1:
        raise ValueError(f"threshold must lie between 0 and 1, not {threshold!r}")
    score = checked_faults(faults).probability if isinstance(faults, tuple) else faults
    score = score if hasattr(score, "shape") else np.asarray(score)
    first, last = checked_interval(top, base, score)
    points, (probability,) = gather(score, above=threshold)
    check_range("fault probability", probability, 0, 1)
    trace, time = np.divmod(points.offsets, points.shape[-1])
    between = (time >= first.ravel()[trace]) & (time <= last.ravel()[trace])
    points, probability = Points(points.shape, points.offsets[between]), probability[between].astype(np.float32)
    trace, time = trace[between], time[between]

    links = points.neighbours()
    from_top = _reconstruction(probability, links, time <= _reach(first).ravel()[trace])
    from_base = _reconstruction(probability, links, time >= -_reach(-last).ravel()[trace])
    return points, np.minimum(from_top, from_base)


def _reach(horizon: NDArray[np.float64]) -> NDArray[np.float64]:
    """The last sample of each trace that touches a horizon from below.

    Where a horizon is steep or faulted, a fault can pass between the picks of neighbouring traces.
    """
    from scipy import ndimage

    neighbours = ndimage.maximum_filter(np.nan_to_num(horizon, nan=-np.inf), 3, mode="nearest")
    return np.maximum(horizon, neighbours - 1)


def _reconstruction(
    value: NDArray[np.float32], links: tuple[NDArray[np.int64], NDArray[np.int64]], seeds: NDArray[np.bool_]
) -> NDArray[np.float32]:
    """For each node, the least value on its best path to a seed. Such paths run along a maximum spanning tree."""
    from scipy.sparse import coo_matrix, csgraph

    root = len(value)
    (sown,) = np.nonzero(seeds)
    first, second = np.concatenate([links[0], sown]), np.concatenate([links[1], np.full(len(sown), root)])
    least = np.append(value, np.float32(np.inf))
    cost = 1 / np.minimum(least[first], least[second]).astype(float)
    graph = coo_matrix((cost, (first.astype(np.int32), second.astype(np.int32))), shape=(root + 1, root + 1))
    _, parent = csgraph.breadth_first_order(csgraph.minimum_spanning_tree(graph), root, directed=False)
    least[:root][parent[:root] < 0] = 0
    parent[parent < 0] = root
    while (parent != root).any():  # each round doubles the length of path that has been seen
        least, parent = np.minimum(least, least[parent]), parent[parent]
    return least[:root]
