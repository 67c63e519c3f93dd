"""What `interpolate` promises whatever the data: known traces, shapes, scales, tiles and errors."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import FilterJob, tiles
from gpufilt.filters.interpolation import geometry, kriging
from gpufilt.filters.interpolation.method import Interpolate
from gpufilt.synthetic import snr
from tests.interpolation.cases import every, layers, random_mask

SCHEMES = pytest.mark.parametrize("scheme", ["auto", "adi"])


@pytest.fixture
def section():
    return (*layers((41, 64)), every(41, 4))


@SCHEMES
@pytest.mark.parametrize("shape", [(41, 64), (13, 12, 40)])
def test_known_traces_return_bit_for_bit_and_unknown_ones_are_not_read(backend, shape, scheme):
    data, derivative = (1e6 * array for array in layers(shape))
    known = random_mask(shape[:-1], 0.4)
    data[known, 5], data[known, 6] = 1e-42, -0.0
    expected = gf.interpolate(data, known, derivative, scheme=scheme, backend="numpy")
    result = gf.interpolate(data, known, derivative, scheme=scheme, backend=backend)
    assert result[known].tobytes() == data[known].tobytes()
    assert snr(expected, result) > 60
    for rubbish in (np.nan, np.inf):
        data[~known] = derivative[~known] = rubbish
        np.testing.assert_array_equal(gf.interpolate(data, known, derivative, scheme=scheme, backend=backend), result)


@SCHEMES
def test_no_missing_traces_returns_the_input(section, scheme):
    data = section[0]
    result = gf.interpolate(data, np.ones(41, bool), scheme=scheme)
    np.testing.assert_array_equal(result, data)
    assert not np.shares_memory(result, data)


@pytest.mark.parametrize("axis", [0, 1])
def test_axes_of_length_one_change_nothing(section, axis):
    data, derivative, known = section
    wide = [np.expand_dims(array, axis) for array in (data, known, derivative)]
    expected = np.expand_dims(gf.interpolate(data, known, derivative), axis)
    np.testing.assert_array_equal(gf.interpolate(*wide), expected)
    both = (0 * wide[2], wide[2]) if axis == 0 else (wide[2], 0 * wide[2])
    np.testing.assert_array_equal(gf.interpolate(*wide[:2], both), expected)


@SCHEMES
@pytest.mark.parametrize("scale", [1e-20, -1e20])
def test_amplitudes_have_no_unit(section, scale, scheme):
    data, derivative, known = section
    scaled = gf.interpolate(data * scale, known, derivative * scale, scheme=scheme)
    assert snr(gf.interpolate(data, known, derivative, scheme=scheme), scaled / scale) > 80


@SCHEMES
def test_equal_traces_are_copied_and_zeros_stay_zeros(scheme):
    data, known = np.tile(layers((41, 64))[0][0], (9, 8, 1)), random_mask((9, 8))
    assert snr(data, gf.interpolate(data, known, scheme=scheme)) > (40 if scheme == "auto" else 30)
    assert not gf.interpolate(0 * data, known, 0 * data, scheme=scheme).any()


@SCHEMES
def test_mutes_stay_zero_and_nan_does_not_spread(section, scheme):
    clean, _, known = section
    data = clean.copy()
    data[:, :16] = 0
    data[20, 40:44] = np.nan
    result = gf.interpolate(data, known, scheme=scheme)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(data))
    assert not result[:, :10].any()
    assert snr(clean[~known, 24:], result[~known, 24:]) > 14


@SCHEMES
def test_where_limits_what_is_filled(section, scheme):
    data, _, known = section
    where = np.arange(41) < 20
    result = gf.interpolate(data, known, where=where, scheme=scheme)
    assert snr(data[where | known], result[where | known]) > 20
    assert not result[~where & ~known].any()


@pytest.mark.parametrize("seed", range(40))
def test_any_shape_and_mask_gives_bounded_values(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.choice([2, 3, 5, 19], rng.integers(1, 3)), rng.choice([1, 2, 7, 33]))
    data = rng.standard_normal(shape)
    known = rng.random(shape[:-1]) < rng.choice([0.05, 0.5])
    known.flat[rng.choice(known.size, 2, replace=False)] = True
    derivative = rng.standard_normal(shape) if seed % 3 == 0 else None
    result = gf.interpolate(data, known, derivative, scheme=rng.choice(["auto", "auto", "adi", "explicit"]))
    np.testing.assert_array_equal(result[known], data[known].astype(np.float32))
    assert np.abs(result).max() < 30


@SCHEMES
@pytest.mark.parametrize(
    ("shape", "faults", "known", "sides"),
    [
        ((320, 128), 2, every(320, 8), (50,)),
        ((320, 128), 0, random_mask(320), (50,)),
        ((80, 72, 48), 0, random_mask((80, 72)), (40, 36)),
    ],
    ids=["regular", "random", "cube"],
)
def test_tiles_cost_little(shape, faults, known, sides, scheme):
    data, backend = layers(shape, faults=faults)[0], get_backend()
    job = FilterJob(Interpolate(scheme=scheme), {"data": data, "known": known})
    estimate = job.settle(backend)
    needs, tiled = job.needs(estimate), np.empty_like(data)
    for tile in tiles.tiles_of(tiles.regular(shape, needs, (*sides, shape[-1])), shape, needs):
        assert tile.padded != job.whole
        tiled[tile.core] = job.compute(backend, estimate, tile.padded)[0][tiles.within(tile.core, tile.padded)]
    cost = snr(data, gf.interpolate(data, known, scheme=scheme)) - snr(data, tiled)
    assert cost < 0.1


def test_dask_arrays_stay_lazy(section):
    da = pytest.importorskip("dask.array")
    data, derivative, known = section
    lazy = gf.interpolate(da.from_array(data, (20, -1)), known, da.from_array(derivative, (20, -1)))
    assert snr(gf.interpolate(data, known, derivative), lazy.compute(scheduler="synchronous")) > 50


def test_an_estimate_repeats_the_result(section, tmp_path):
    data, derivative, known = section
    gf.estimate(gf.interpolate, data, known, (derivative,)).save(tmp_path / "estimate.json")
    again = gf.interpolate(data, known, derivative, estimate=tmp_path / "estimate.json")
    np.testing.assert_array_equal(again, gf.interpolate(data, known, derivative))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"known": np.zeros(41, bool)}, "at least two known traces, not 0"),
        ({"known": np.arange(41) == 3}, "at least two known traces, not 1"),
        ({"known": np.ones(40, bool)}, r"known must have the shape \(41,\)"),
        ({"known": np.ones((41, 64), bool)}, r"known must have the shape \(41,\)"),
        ({"known": np.ones(41)}, "known must be boolean"),
        ({"derivative": np.ones((11, 64))}, r"derivative must have the shape \(41, 64\)"),
        ({"derivative": (np.ones((41, 64)),) * 2}, "one for each lateral axis"),
        ({"scheme": "explicit", "step": 0.2}, "unstable .* order 4 in 2-D; use 0.1875 or less"),
        ({"scheme": "explicit", "step": 0.3, "order": 2}, "use 0.25 or less"),
        ({"scheme": "characteristics", "smoothing": 0.5}, "smoothing is for the schemes"),
        ({"order": 3}, "order must be 2 or 4"),
        ({"smoothing": 1}, "smoothing must be"),
    ],
)
def test_bad_input_is_refused(section, changes, message):
    data, _, known = section
    with pytest.raises(ValueError, match=message):
        gf.interpolate(data, **{"known": known, **changes})


def test_neighbours_are_known_and_include_the_nearest():
    known = random_mask((23, 31), 0.05)
    offsets = geometry.neighbours(known, ~known, 4, count=3)
    assert known.flat[geometry.neighbour_traces(~known, offsets)].all()
    np.testing.assert_allclose(np.linalg.norm(offsets, axis=-1).min(axis=1), geometry.distance_to(known)[~known])


def test_kriging_spans_linear_and_cubic_interpolation():
    offsets = np.array([[[-3], [-1], [1], [3]]])
    np.testing.assert_allclose(kriging.linear_weights(offsets), [[0, 0.5, 0.5, 0]], atol=1e-6)
    smooth = kriging.Covariance(4, (20,), nugget=0).weights(offsets)
    np.testing.assert_allclose(smooth, np.array([[-1, 9, 9, -1]]) / 16, atol=5e-3)


@pytest.mark.parametrize("options", [{}, {"scheme": "adi"}, {"smoothing": 0.3}])
@pytest.mark.parametrize("mute", [0, 12])
def test_an_offset_changes_nothing(backend, options, mute):
    data, known = gf.synthetic.faulted((41, 96), faults=0).clean, np.arange(41) % 4 == 0
    live = np.arange(96) >= mute
    plain, shifted = (gf.interpolate((data + a) * live, known, backend=backend, **options) for a in (0, 100))
    assert gf.synthetic.snr(plain[:, mute + 8 :], shifted[:, mute + 8 :] - 100) > 30
    assert not shifted[:, : max(mute - 6, 0)].any()
    np.testing.assert_allclose(gf.interpolate(0 * data + 3 * live, known, **options)[:, mute + 4 :], 3, rtol=1e-5)
