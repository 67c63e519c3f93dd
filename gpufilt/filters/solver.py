"""The library's conjugate-gradient solver, on a backend's arrays."""

from __future__ import annotations

import math
from collections.abc import Callable

from gpufilt.backends import Array, Backend, dot, kernel

Operator = Callable[[Array], Array]


def conjugate_gradient(
    backend: Backend,
    operator: Operator,
    rhs: Array,
    *,
    start: Array = None,
    precondition: Operator | None = None,
    tolerance: float = 1e-4,
    iterations: int = 200,
) -> Array:
    """Solve A x = `rhs` for a symmetric, positive semi-definite A (Hestenes and Stiefel 1952).

    It stops when the residual's norm is at most `tolerance` times that of `rhs`, or after `iterations` steps.
    `operator(x)` gives A x, and `precondition(r)` a symmetric, positive approximation of A⁻¹ r. Neither may change its
    argument; each may return the same buffer every time. Arrays are contiguous float32 of one shape, with values
    whose squares float32 can hold. `rhs` and `start` are not changed.
    """
    grid = (math.prod(rhs.shape[:-1]), rhs.shape[-1])
    size = dot(backend, rhs, rhs)
    if start is None or size == 0:
        solution, residual, left = backend.zeros(rhs.shape), rhs.copy(), size
    else:
        solution, residual = start.copy(), rhs - operator(start)
        left = dot(backend, residual, residual)
    direction, previous = backend.zeros(rhs.shape), math.inf
    for _ in range(iterations):
        if left <= tolerance**2 * size:
            break
        descent = residual if precondition is None else precondition(residual)
        current = left if precondition is None else dot(backend, residual, descent)
        backend.run(_turn_direction, grid, direction, descent, current / previous)
        image = operator(direction)
        curvature = dot(backend, direction, image)
        if not (curvature > 0 and current > 0):  # all that is left lies in the null space, or is rounding error
            break
        backend.run(_step_along, grid, solution, residual, direction, image, current / curvature)
        left, previous = dot(backend, residual, residual), current
    return solution


@kernel("solver.cuh")
def _turn_direction(direction: Array, descent: Array, kept: float) -> None:
    direction[...] = descent + kept * direction


@kernel("solver.cuh")
def _step_along(solution: Array, residual: Array, direction: Array, image: Array, length: float) -> None:
    solution += length * direction
    residual -= length * image
