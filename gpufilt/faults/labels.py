"""Separate thin faults into numbered surfaces."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpufilt.faults.points import Points, components, gather
from gpufilt.faults.result import check_range, checked_faults, unit_normals

BEND = 12.0  # degrees between the normals of samples on one fault
PATCH = 8  # samples along each side of the cells in which planes are fitted
GAP = 20.0  # samples between the centres of patches that may be joined
FLAT = 0.7  # RMS distance of joined patches from their common plane, in samples
LEAST_SIZE = {2: 20, 3: 200}


def label_faults(faults: Any, *, min_size: int | None = None, threshold: float = 0) -> NDArray[np.int32]:
    """Give each fault surface its own number.

    Samples that touch belong to one fault if their normals agree, so faults that cross are kept apart. Pieces in one
    plane are then joined across small gaps, such as the one that a stronger fault leaves in a weaker one.

    Parameters
    ----------
    faults : Faults
        Thin faults, from `detect_faults` or `skeletonize`.
    min_size : int, optional
        Faults of fewer samples are dropped: by default 200 in a cube and 20 on a section.
    threshold : float
        Samples of this probability or less are left out.

    Returns
    -------
    labels : NumPy array of int32
        1 on the largest fault, 2 on the next, and so on; 0 elsewhere.
    """
    points, labels = label_points(faults, min_size=min_size, threshold=threshold)
    return points.fill(labels)


def label_points(faults: Any, *, min_size: int | None, threshold: float) -> tuple[Points, NDArray[np.int32]]:
    """The samples of the faults that are kept, and their labels."""
    faults = checked_faults(faults)
    axes = [axis for axis, n in enumerate(faults.probability.shape) if n > 1]
    min_size = LEAST_SIZE[max(2, len(axes))] if min_size is None else min_size
    if not min_size >= 0:
        raise ValueError(f"min_size is a number of samples, 0 or more, not {min_size!r}")
    if not 0 <= threshold <= 1:
        raise ValueError(f"threshold must lie between 0 and 1, not {threshold!r}")
    points, (probability, dip, azimuth) = gather(*faults, above=threshold)
    check_range("probability", probability, 0, 1)
    known = np.isfinite(dip) & np.isfinite(azimuth)
    points, dip, azimuth = Points(points.shape, points.offsets[known]), dip[known], azimuth[known]
    check_range("dip", dip, 0, 90)
    if not len(dip):
        return points, np.zeros(0, np.int32)

    normals = unit_normals(dip, azimuth).T
    first, second = points.neighbours()
    alike = _parallel(normals[first], normals[second])
    pieces = components(len(normals), first[alike], second[alike])
    if len(axes) > 1:
        pieces = _joined(pieces, points.positions[:, axes], normals)

    sizes = np.bincount(pieces)
    labels = (np.argsort(np.argsort(-sizes, kind="stable")) + 1)[pieces].astype(np.int32)
    kept = sizes[pieces] >= min_size
    return Points(points.shape, points.offsets[kept]), labels[kept]


def _parallel(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.bool_]:
    return np.abs(np.einsum("pa,pa->p", a, b)) >= math.cos(math.radians(BEND))


def _joined(pieces: NDArray[np.int64], positions: NDArray[np.int64], normals: NDArray[Any]) -> NDArray[np.int64]:
    """Merge the pieces that have nearby patches in a common plane.

    The planes are fitted to the positions, so this holds whatever frame the angles were measured in.
    """
    from scipy.spatial import cKDTree

    rank = positions.shape[1]
    keys = np.column_stack([pieces, positions // PATCH])
    _, member, patch = np.unique(np.ravel_multi_index(keys.T, keys.max(0) + 1), return_index=True, return_inverse=True)
    count = np.bincount(patch)
    centre = np.stack([np.bincount(patch, x) / count for x in positions.T], axis=1)
    offset = (positions - centre[patch]).T
    spread = np.stack([np.bincount(patch, a * b) / count for a in offset for b in offset], 1).reshape(-1, rank, rank)

    (broad,) = np.nonzero(np.linalg.eigvalsh(spread)[:, 1] >= 1.5)  # a sliver lies in many planes
    a, b = broad[cKDTree(centre[broad]).query_pairs(GAP, output_type="ndarray")].T
    candidate = (pieces[member[a]] != pieces[member[b]]) & _parallel(normals[member[a]], normals[member[b]])
    a, b = a[candidate], b[candidate]
    apart = centre[a] - centre[b]
    values, vectors = np.linalg.eigh((spread[a] + spread[b]) / 2 + apart[:, :, None] * apart[:, None, :] / 4)
    # Parallel faults a few samples apart also fit one plane, but one that is tilted against both.
    own = np.linalg.eigh(spread[a] + spread[b])[1]
    flat = (values[:, 0] <= FLAT**2) & (np.abs(np.einsum("pa,pa->p", own[:, :, 0], apart)) <= 2)
    flat &= _parallel(own[:, :, 0], vectors[:, :, 0])
    return components(int(pieces.max()) + 1, pieces[member[a[flat]]], pieces[member[b[flat]]])[pieces]
