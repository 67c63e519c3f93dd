import numpy as np
import pytest

from gpufilt.backends import get_backend
from gpufilt.filters.diffusion.stepping import diffusion_step, fsi_cycle


def random_field(rng, shape, full):
    w = rng.standard_normal((len(shape), *shape))
    w *= rng.random(shape) / np.linalg.norm(w, axis=0)
    return np.stack([(a == b) - w[a] * w[b] for a, b in zip(*np.triu_indices(len(shape)), strict=True)]) if full else w


def applied(name, u, field, scale):
    engine = get_backend(name)
    arrays = [None if a is None else engine.asarray(a) for a in (u, field, scale)]
    return engine.to_host(diffusion_step(engine, *arrays, keep=0, rate=1))


@pytest.mark.parametrize("shape", [(1, 5), (2, 1), (19, 35), (70, 3), (1, 1, 4), (2, 3, 2), (67, 5, 18), (5, 19, 70)])
@pytest.mark.parametrize("full", [False, True])
def test_the_operator_is_symmetric_dissipative_and_keeps_the_mean(backend, shape, full):
    rng = np.random.default_rng(0)
    (u, v), field, scale = rng.standard_normal((2, *shape)), random_field(rng, shape, full), rng.random(shape)
    Au, Av = (applied(backend, x, field, scale) for x in (u, v))
    assert np.vdot(v, Au) == pytest.approx(np.vdot(u, Av), abs=1e-4)
    assert -4 * len(shape) * np.vdot(u, u) <= np.vdot(u, Au) < 0
    assert abs(Au.sum()) < 1e-4
    np.testing.assert_allclose(Au, applied("numpy", u, field, scale), atol=1e-5)


def test_long_traces_are_cut_into_blocks_without_seams():
    rng = np.random.default_rng(0)
    u, field = rng.standard_normal((5, 50, 1100)), random_field(rng, (5, 50, 1100), False)
    np.testing.assert_allclose(applied("cpu", u, field, None), applied("numpy", u, field, None), atol=1e-5)


def test_the_checkerboard_decays_at_the_limit_of_stability():
    board = (-1.0) ** np.indices((12, 12, 12)).sum(axis=0)
    change = applied("cpu", board, np.zeros((3, *board.shape)), None)
    assert change[6, 6, 6] == pytest.approx(-12)


@pytest.mark.parametrize("time", [0.01, 0.5, 3, 40])
def test_a_cycle_spreads_an_impulse_by_twice_the_time(time):
    engine, u = get_backend("cpu"), np.zeros((201, 201), np.float32)
    u[100, 100] = 1
    spread = fsi_cycle(engine, u, engine.zeros((2, 201, 201)), time).sum(axis=0, dtype=float)
    assert spread @ (np.arange(201) - 100) ** 2 == pytest.approx(2 * time, rel=1e-3)
