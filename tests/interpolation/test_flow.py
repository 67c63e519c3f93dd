"""The functional, its gradient, and the schemes that step it."""

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.filters.interpolation import functional, schemes
from gpufilt.synthetic import noisy, snr
from tests.interpolation.cases import every, layers, packets


def quiet(_):
    pass


@pytest.mark.parametrize("shape", [(30, 34), (22, 23, 24)])
def test_gradient_matches_finite_differences_of_the_functional(shape):
    backend, rng = get_backend("numpy"), np.random.default_rng(0)
    rho, kappa, order = 1.0, 0.01, 4
    u, f = ndimage.gaussian_filter(rng.standard_normal((2, *shape)), (0, *[1.2] * len(shape))) * 10
    weight = rng.uniform(0.2, 1, shape[:-1])

    def linearised(u):
        structure = functional.tensor(backend, backend.asarray(u), rho, order)
        return functional.linearise(backend, structure, weight, kappa, rho)

    def energy(u):
        return linearised(u)[1].sum(dtype=float) + ((1 - weight[..., None]) * (u - f) ** 2).sum()

    def difference(a, axis):
        return ndimage.correlate1d(a, functional.FIRST[order], axis)

    entries = dict(zip(functional.components(u.ndim), linearised(u)[0], strict=True))
    axes = range(u.ndim)
    divergence = sum(difference(entries[min(a, b), max(a, b)] * difference(u, b), a) for a in axes for b in axes)
    gradient = -2 * (divergence - (1 - weight[..., None]) * (u - f))
    for _ in range(3):
        direction = np.pad(rng.standard_normal([n - 8 for n in shape]), 4)
        measured = (energy(u + 1e-3 * direction) - energy(u - 1e-3 * direction)) / 2e-3
        # float32 tensors limit the agreement. The scale is that of the product with a random direction.
        assert measured == pytest.approx((gradient * direction).sum(), abs=2e-3 * np.linalg.norm(gradient))


def smooth_problem(n, ndim):
    """u, S and div(S grad u) in grid units, for cosines that the mirrored edges continue."""
    x = (np.indices((n,) * ndim) + 0.5) * np.pi / n
    waves = [2, 3, 1][:ndim]

    def u(*orders):
        return np.prod(
            [(k**o) * np.cos(k * c + o * np.pi / 2) for k, c, o in zip(waves, x, orders, strict=True)], axis=0
        )

    unit = np.eye(ndim, dtype=int)
    entries, exact = [], 0
    for a, b in functional.components(ndim):
        if a == b:
            entry = 0.6 + 0.2 * np.cos(x[a])
            exact += entry * u(*2 * unit[a]) - 0.2 * np.sin(x[a]) * u(*unit[a])
        else:
            entry = 0.1 * np.cos(x[a]) * np.cos(x[b])
            exact += 2 * entry * u(*unit[a] + unit[b])
            exact -= 0.1 * (np.sin(x[a]) * np.cos(x[b]) * u(*unit[b]) + np.cos(x[a]) * np.sin(x[b]) * u(*unit[a]))
        entries.append(entry)
    return u(*0 * unit[0]), np.array(entries), exact * (np.pi / n) ** 2


def equation(backend, diffusion, order, fidelity=0.0, data=None):
    shape = diffusion.shape[1:]
    arrays = (diffusion, np.broadcast_to(fidelity, shape[:-1]), np.zeros(shape) if data is None else data)
    return schemes.Equation.of(backend, *map(backend.asarray, arrays), order)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("order", [2, 4])
def test_differences_converge_at_their_order(order, ndim):
    backend, errors = get_backend("cpu"), []
    for n in (14, 28):
        u, diffusion, exact = smooth_problem(n, ndim)
        u, rate = backend.asarray(u), backend.empty(u.shape)
        equation(backend, diffusion, order).rate(u, u, 1.0, u, 0.0, rate)
        errors.append(np.linalg.norm(rate - exact) / np.linalg.norm(exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(
    ("scheme", "steps", "order"), [(schemes.explicit, (0.16, 0.08), 1), (schemes.adi, (0.8, 0.4), 2)]
)
def test_time_steps_converge_at_their_order(scheme, steps, order):
    backend = get_backend("cpu")
    u, diffusion, _ = smooth_problem(16, 2)
    flow = equation(backend, diffusion, 4)

    def solve(scheme, step):
        return scheme(flow, backend.asarray(u).copy(), step, round(6.4 / step), quiet)

    exact = 2 * solve(schemes.explicit, 0.01) - solve(schemes.explicit, 0.02)
    coarse, fine = (np.linalg.norm(solve(scheme, step) - exact) for step in steps)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("shape", [(9, 20), (1, 3), (2, 2), (5, 3, 17)])
@pytest.mark.parametrize("order", [2, 4])
def test_kernels_match_scipy_on_lines_of_any_length(backend, order, shape):
    rng = np.random.default_rng(0)
    u, data = rng.standard_normal((2, *shape))
    diffusion = np.array(
        [rng.uniform(0.4, 0.6, shape) * (1 if a == b else 0.3) for a, b in functional.components(len(shape))]
    )
    fidelity = rng.choice([0, 0.5, schemes.PINNED], shape[:-1])
    results = []
    for engine in (get_backend("numpy"), get_backend(backend)):
        flow = equation(engine, diffusion, order, fidelity, data)
        results.append(engine.to_host(schemes.adi(flow, engine.asarray(u).copy(), 3.0, 2, quiet)))
    np.testing.assert_allclose(*results, atol=2e-5)
    np.testing.assert_array_equal(results[1][fidelity < 0], u[fidelity < 0].astype(np.float32))


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("order", [2, 4])
def test_explicit_limit_is_sharp(order, ndim):
    backend, shape = get_backend("cpu"), (16,) * ndim
    flow = equation(backend, np.array([np.full(shape, a == b) for a, b in functional.components(ndim)]), order)
    u = np.random.default_rng(0).standard_normal(shape)
    limit = schemes.explicit_limit(ndim, order)
    stable, unstable = (schemes.explicit(flow, backend.asarray(u), k * limit, 200, quiet).std() for k in (1, 1.05))
    assert stable < 1 < unstable


@pytest.mark.parametrize("normal", [(0.6, 0.8), (0.5, 0.5, 0.707)])
def test_adi_reaches_the_steady_state_far_beyond_the_explicit_limit(normal):
    backend, shape = get_backend("cpu"), (16,) * len(normal)
    diffusion = np.array([np.full(shape, normal[a] * normal[b]) for a, b in functional.components(len(shape))])
    u = np.random.default_rng(0).standard_normal(shape)
    pinned = np.where(np.indices(shape[:-1])[0] % 8 == 0, schemes.PINNED, 0)
    flow = equation(backend, diffusion, 4, pinned)
    steady = schemes.explicit(flow, backend.asarray(u), 0.12, 6000, quiet)
    assert snr(steady, schemes.adi(flow, backend.asarray(u), 10.0, 1500, quiet)) > 20


@pytest.mark.parametrize("options", [{"order": 2}, {"order": 4}, {"smoothing": 0.3}])
def test_adi_agrees_with_explicit_steps(options):
    data, derivative = packets()
    explicit, adi = (gf.interpolate(data, every(161, 16), derivative, scheme=s, **options) for s in ("explicit", "adi"))
    assert snr(explicit, adi) > 35
    assert snr(data, adi) == pytest.approx(snr(data, explicit), abs=1)


def test_adi_agrees_with_explicit_steps_in_3d():
    data, derivative = layers((49, 24, 64))
    known = np.outer(every(49, 8), np.ones(24, bool))
    explicit, adi = (gf.interpolate(data, known, derivative, scheme=scheme) for scheme in ("explicit", "adi"))
    assert snr(explicit, adi) > 30
    assert snr(data, adi) > 18


def test_soft_constraints_denoise_the_known_traces():
    data, known = layers()[0], every(320, 4)
    recorded = noisy(data, 10)
    hard, soft = (gf.interpolate(recorded, known, **way) for way in ({"scheme": "characteristics"}, {"smoothing": 0.4}))
    assert snr(data[known], soft[known]) > snr(data[known], recorded[known]) + 3
    assert snr(data, soft) > snr(data, hard) + 2
    assert snr(data, soft) > snr(data, gf.interpolate(recorded, known))


def test_without_the_scan_rounds_go_on_while_they_help():
    data, known = layers()[0], every(320, 4)
    two, automatic = (gf.interpolate(data, known, max_slope=0, scheme="adi", rounds=rounds) for rounds in (2, None))
    assert snr(data, automatic) > snr(data, two) + 3


def test_a_wide_tensor_is_convolved_by_fft_on_the_gpu(cuda, monkeypatch):
    backend, calls = get_backend("cuda"), []
    rfft = backend.fft.rfft
    monkeypatch.setattr(backend.fft, "rfft", lambda *a, **k: calls.append(1) or rfft(*a, **k))
    u = layers((60, 64))[0]
    direct = functional.tensor(get_backend("numpy"), u, 13, 4)
    assert snr(direct, backend.to_host(functional.tensor(backend, backend.asarray(u), 13, 4))) > 100
    assert calls


def test_an_adi_step_that_is_unstable_on_rough_layers_is_refused(shared_data):
    data, known = np.load(shared_data / "field" / "section_complex_512x512.npy")[:400, :200], np.ones(400, bool)
    known[50:200] = known[330:] = False
    with pytest.raises(ValueError, match=r"step=75 is unstable .* use 18.75 or less"):
        gf.interpolate(data, known, scheme="adi", rounds=3, step=75)
