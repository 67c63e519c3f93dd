"""How close the filled traces come to the withheld ones."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import gpufilt as gf
from gpufilt.synthetic import noisy, plane_wave, snr, unconformity
from tests.interpolation.cases import every, layers, packets, random_mask, spline_derivative

# dB that a float64 prototype of the flow reached: values only, with the scan, the measured tensor, and strips too.
PROTOTYPE = {
    (packets, 8): (39.9, 40.4, 40.6, 53.4),
    (packets, 16): (7.5, 31.0, 33.3, 42.0),
    (layers, 4): (17.5, 26.8, 26.8, 28.9),
    (layers, 8): (4.7, 17.3, 18.2, 22.9),
}


@pytest.mark.parametrize("scheme", ["auto", "adi"])
@pytest.mark.parametrize(("model", "gap"), PROTOTYPE)
def test_decimated_models(model, gap, scheme):
    data, derivative = model()
    known = every(len(data), gap)
    ways = [{"max_slope": 0, "rounds": 2}, {}, {"derivative": derivative, "strips": False}, {"derivative": derivative}]
    for options, reached in zip(ways, PROTOTYPE[model, gap], strict=True):
        assert snr(data, gf.interpolate(data, known, scheme=scheme, **options)) > reached - 1


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("gap", [4, 8])
def test_other_layers(gap, seed):
    data, derivative = layers(seed=seed)
    _, values, _, both = PROTOTYPE[layers, gap]
    assert snr(data, gf.interpolate(data, every(320, gap))) > values - 1
    assert snr(data, gf.interpolate(data, every(320, gap), derivative)) > both - 1


@pytest.mark.parametrize(
    ("faults", "gap", "peer"), [(0, 4, 22.2), (0, 8, 4.5), (0, None, 21.4), (4, 4, 13.4), (4, 8, 4.5), (4, None, 14.0)]
)
def test_ahead_of_tuned_plane_wave_interpolation(faults, gap, peer):
    data = layers(faults=faults)[0]
    assert snr(data, gf.interpolate(data, every(320, gap) if gap else random_mask(320))) > peer


def hole():
    known = np.ones((48, 40), bool)
    known[15:31, 10:28] = False
    return known


@pytest.mark.parametrize(
    ("known", "least"),
    [
        (random_mask((48, 40)), 30),
        (np.outer(every(48, 4), np.ones(40, bool)), 28),
        (np.outer(np.ones(48, bool), every(40, 4)), 28),
        (np.outer(every(48, 3), every(40, 3)), 28),
        (hole(), 18),
    ],
    ids=["random", "inlines", "crosslines", "coarse", "hole"],
)
def test_cubes(known, least):
    data = layers((48, 40, 96), seed=1)[0]
    assert snr(data[~known], gf.interpolate(data, known)[~known]) > least


def test_each_derivative_of_a_cube_helps():
    data, across_inlines = layers((41, 41, 64), seed=2, faults=1)
    across_crosslines, known = spline_derivative(data, 1), np.outer(every(41, 4), every(41, 4))
    given = [None, across_inlines, (None, across_crosslines), (across_inlines, across_crosslines)]
    neither, first, second, both = (snr(data, gf.interpolate(data, known, derivative)) for derivative in given)
    assert neither < min(first, second) <= max(first, second) < both


def test_a_wide_hole_in_a_section():
    data, known = layers()[0], np.ones(320, bool)
    known[40:60] = known[250:262] = False
    assert snr(data[~known], gf.interpolate(data, known)[~known]) > 14


def test_steep_aliased_layers_need_a_wider_scan():
    trace = layers((8, 512))[0][0]
    data = np.array([trace[200 - 3 * x : 456 - 3 * x] for x in range(61)])
    known, inner = every(61, 4), np.s_[:, 16:-16]
    assert snr(data[inner], gf.interpolate(data, known, max_slope=4)[inner]) > 35
    assert snr(data[inner], gf.interpolate(data, known)[inner]) < 10


def test_a_plane_wave_is_recovered_up_to_its_edges():
    data = plane_wave((21, 17, 50), (0.6, -0.4))
    assert snr(data, gf.interpolate(data, np.outer(every(21, 2), every(17, 2)))) > 35


def test_slopes_may_jump_at_an_unconformity():
    data = unconformity((161, 192)).clean
    known = every(161, 4)
    assert snr(data, gf.interpolate(data, known)) > snr(data, spline(data, known)) + 5


def test_noisy_derivatives_do_no_harm():
    data, derivative = layers()
    recorded, known = noisy(data, 20), every(320, 8)
    assert (
        snr(data, gf.interpolate(recorded, known, noisy(derivative, 5)))
        > snr(data, gf.interpolate(recorded, known)) - 1
    )


def spline(data, known):
    return CubicSpline(np.flatnonzero(known), data[known])(np.arange(len(data)))


@pytest.mark.parametrize(
    "name",
    [
        "section_f3.npy",
        "section_campos.npy",
        "section_teapot.npy",
        "line_ln472_muted.sgy",
        "line_volve_arbitrary.sgy",
        "gather_viking_60x1000.npy",
        "cube_f3_23x18x75.sgy",
        "cube_real3d_10x100x300.npy",
    ],
)
@pytest.mark.parametrize("gap", [2, 4])
def test_field_data_beat_a_cubic_spline(shared_data, name, gap):
    data = gf.read(shared_data / "field" / name).data
    data = data[: (len(data) - 1) // gap * gap + 1]
    lines = every(len(data), gap)
    known = np.broadcast_to(lines.reshape(-1, *[1] * (data.ndim - 2)), data.shape[:-1])
    assert snr(data, gf.interpolate(data, known)) > snr(data, spline(data, lines))
