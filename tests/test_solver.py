"""The conjugate-gradient solver, against LAPACK."""

import numpy as np
import pytest

from gpufilt.backends import get_backend, separable
from gpufilt.filters.solver import conjugate_gradient

SHAPE = (5, 19)
TRIANGLE = np.array([0.25, 0.5, 0.25])


def system(backend):
    """A diagonal plus a smoothing: the operator, its diagonal part, a right side and the dense solution."""
    rng = np.random.default_rng(0)
    diagonal, rhs = 10 ** rng.uniform(0, 2, SHAPE), rng.standard_normal(SHAPE)
    row = np.diag([0.75] + [0.5] * 17 + [0.75]) + 0.25 * (np.eye(19, k=1) + np.eye(19, k=-1))
    exact = np.linalg.solve(np.diag(diagonal.ravel()) + np.kron(np.eye(5), row), rhs.ravel()).reshape(SHAPE)
    diagonal, calls = backend.asarray(diagonal), []

    def operator(x):
        calls.append(1)
        return diagonal * x + separable(backend, x, [None, TRIANGLE])

    return operator, diagonal, backend.asarray(rhs), exact, calls


def test_it_solves_and_leaves_the_right_side_alone(backend):
    backend = get_backend(backend)
    operator, _, rhs, exact, _ = system(backend)
    before = backend.to_host(rhs).copy()
    solution = conjugate_gradient(backend, operator, rhs, tolerance=1e-6)
    np.testing.assert_allclose(backend.to_host(solution), exact, atol=1e-5)
    np.testing.assert_array_equal(backend.to_host(rhs), before)


def test_a_preconditioner_or_a_good_start_saves_steps():
    backend = get_backend("numpy")
    operator, diagonal, rhs, exact, calls = system(backend)
    counts = []
    for options in ({}, {"precondition": lambda r: r / diagonal}, {"start": backend.asarray(exact)}):
        calls.clear()
        np.testing.assert_allclose(conjugate_gradient(backend, operator, rhs, **options), exact, atol=1e-3)
        counts.append(len(calls))
    assert counts[0] > 3 * counts[1] > counts[2] == 1


@pytest.mark.parametrize("rhs", [0.0, 1.0])
def test_a_zero_operator_gives_zero(rhs):
    backend = get_backend("numpy")
    assert not conjugate_gradient(backend, np.zeros_like, np.full(SHAPE, rhs, np.float32)).any()


def test_it_stops_after_the_given_steps():
    backend = get_backend("numpy")
    operator, _, rhs, _, calls = system(backend)
    conjugate_gradient(backend, operator, rhs, tolerance=0, iterations=3)
    assert len(calls) == 3
