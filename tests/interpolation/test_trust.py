"""What the hold-out decides and reports, against data whose predictability is known."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.engine import FilterJob, tiles
from gpufilt.filters.interpolation.method import WithConfidence
from gpufilt.filters.interpolation.trials import Gaps
from gpufilt.synthetic import noisy, snr
from tests.interpolation.cases import every, layers, random_mask, wandering, with_holes

pytestmark = pytest.mark.filterwarnings("ignore:the gaps are too wide")


def straight(data, known):
    rows = np.flatnonzero(known.reshape(len(known), -1)[:, 0])
    return np.apply_along_axis(lambda values: np.interp(np.arange(len(data)), rows, values), 0, data[rows])


def sharpest(inlines):
    return np.percentile(np.abs(np.diff(inlines, 2, axis=1)), 99.9)


def test_a_markov_process_is_filled_nearly_as_well_as_can_be_and_the_confidence_says_how_well():
    data, known, length = wandering((400, 400), 8), with_holes((400,), 16, 80), 8
    filled, confidence = gf.interpolate(data, known, confidence=True)
    # The best predictor reads the two traces beside the gap, a and b away.
    a = np.arange(1, 17) / length
    b = a[::-1]
    explained = 1 - (1 - np.exp(-2 * a)) * (1 - np.exp(-2 * b)) / (1 - np.exp(-2 * (a + b)))
    assert snr(data[~known], filled[~known]) > -10 * np.log10(1 - explained.mean()) - 0.3
    assert snr(data[~known], filled[~known]) > snr(data[~known], straight(data, known)[~known]) + 0.15
    np.testing.assert_allclose(confidence[~known].reshape(5, 16, -1).mean(axis=(0, 2)), explained, atol=0.1)
    assert (confidence[known] == 1).all()


def test_the_scores_of_the_hold_out_foretell_those_of_the_gaps():
    data, known = wandering((400, 200), 8, seed=1), with_holes((400,), 10, 80)
    numbers = gf.estimate(gf.interpolate, data, known).numbers
    assert (numbers["filled"], numbers["hold_out"]["width"]) == (50, 10)
    for name, result in (("snr", gf.interpolate(data, known)), ("straight_lines_snr", straight(data, known))):
        assert numbers["hold_out"][name] == pytest.approx(snr(data[~known], result[~known]), abs=0.5)


def test_a_band_of_noise_fades_and_the_layers_stay():
    clean = ndimage.gaussian_filter1d(layers()[0], 1.5)
    noise = np.diff(np.random.default_rng(0).standard_normal((320, 262)), 6)  # far above the layers' band
    noise *= 0.15 * clean.std() / noise.std()
    known = every(320, 2)
    error = (gf.interpolate(clean + noise, known) - clean)[~known]
    assert np.mean(error**2) < 0.15 * np.mean(noise**2)  # linear interpolation passes on half of the noise


@pytest.mark.parametrize("known", [every(121, 2), with_holes((121,), 9, 60), random_mask((30, 24), 0.6)])
def test_noise_is_not_predicted_and_a_warning_says_so(known):
    data = np.random.default_rng(0).standard_normal((*known.shape, 100))
    with pytest.warns(UserWarning, match="too wide.*no known trace could be predicted") as caught:
        filled, confidence = gf.interpolate(data, known, confidence=True)
    assert caught[0].filename == __file__
    assert not filled[~known].any() and not confidence[~known].any()


def test_only_a_gap_that_is_too_wide_warns():
    data = wandering((300, 128), 6)
    with pytest.warns(UserWarning, match="too wide.* at 15 traces"):
        gf.interpolate(data, with_holes((300,), 30, 150))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gf.interpolate(data, with_holes((300,), 2, 50))
        gf.interpolate(layers()[0], with_holes((320,), 16, 80))


def test_a_few_loud_traces_do_not_decide_for_all():
    data, known = layers()[0].copy(), every(320, 2)
    data[[40, 42, 200]] = 20 * np.random.default_rng(0).standard_normal((3, 256))
    assert snr(data[61:180:2], gf.interpolate(data, known)[61:180:2]) > 15


def test_the_confidence_is_low_at_faults_and_zero_where_nothing_is_filled():
    model, known = gf.synthetic.faulted((161, 128), faults=2), every(161, 4)
    where = np.arange(161) < 150
    confidence = gf.interpolate(model.clean, known, where=where, confidence=True)[1]
    filled, distance = (where & ~known)[:, None], model.fault_distance
    at_faults, away = (confidence[filled & part].mean() for part in (distance < 1, distance > 9))
    assert at_faults < 0.8 and away > 0.95
    assert not confidence[~where & ~known].any() and confidence.min() >= 0 and confidence.max() <= 1


def test_filled_inlines_are_no_sharper_than_true_ones():
    data = noisy(layers((64, 40, 96), 3, 1)[0], 6, "band")
    data, known = ndimage.gaussian_filter(data, (1, 1, 0)), with_holes((64, 40), 12, 64)
    assert sharpest(gf.interpolate(data, known)[26:38]) < sharpest(data[26:38])


@pytest.mark.parametrize(("shape", "width", "period"), [((400, 64), 12, 100), ((40, 130, 40), 6, 40)])
def test_tiles_match_the_whole_beside_holes(shape, width, period):
    data, backend = noisy(layers(shape)[0], 6, "band"), get_backend()
    job = FilterJob(WithConfidence(), {"data": data, "known": with_holes(shape[:-1], width, period)})
    estimate = job.settle(backend)
    assert estimate.numbers["stiffness"]
    needs, tiled = job.needs(estimate), np.empty((2, *shape), np.float32)
    for tile in tiles.tiles_of(tiles.regular(shape, needs, (50, 65, 40)[: len(shape) - 1] + shape[-1:]), shape, needs):
        assert tile.padded != job.whole
        for out, part in zip(tiled, job.compute(backend, estimate, tile.padded), strict=True):
            out[tile.core] = part[tiles.within(tile.core, tile.padded)]
    for whole, parts in zip(job.compute(backend, estimate), tiled, strict=True):
        assert snr(whole, parts) > 60


def test_an_estimate_from_before_the_hold_out_still_works():
    path = Path(__file__).with_name("estimate_without_hold_out.json")
    data, known = layers((41, 64))[0], every(41, 4)
    assert snr(data, gf.interpolate(data, known, estimate=path)) > 30
    with pytest.raises(ValueError, match="cannot give a confidence"):
        gf.interpolate(data, known, estimate=path, confidence=True)


def test_an_estimate_without_its_checksum_is_accepted_whatever_its_scores():
    data, known = wandering((200, 64), 2), with_holes((200,), 20, 100)
    estimate = gf.estimate(gf.interpolate, data, known)
    assert estimate.numbers["hold_out"]["straight_lines_snr"] < 0
    again = gf.interpolate(data, known, estimate=dataclasses.replace(estimate, checksum=None))
    np.testing.assert_array_equal(again, gf.interpolate(data, known))


def test_trials_copy_the_gaps():
    known = every(41, 4)
    gaps = Gaps.of(known, ~known)
    np.testing.assert_array_equal(known & ~gaps.thinned(known), every(41, 8))
    assert not gaps.hole

    known = np.ones((60, 60), bool)
    known[8:15, 10:19] = False
    gaps = Gaps.of(known, ~known)
    labels, count = ndimage.label(gaps.holed(known) | ~known)
    assert count > 3 and not gaps.narrow
    assert {labels[box].shape for box in ndimage.find_objects(labels)} == {(7, 9)}


def test_a_wide_gap_in_a_real_cube_gets_no_false_features(shared_data):
    data = gf.read(shared_data / "field" / "cube_petrel_76x181x268.sgy").data[:, 60:140]
    known = np.ones(data.shape[:2], bool)
    known[25:45] = False
    filled = gf.interpolate(data, known)
    assert sharpest(filled[25:45]) < sharpest(data[25:45])
    assert snr(data[~known], filled[~known]) > snr(data[~known], straight(data, known)[~known]) + 1


def test_aliased_shots_are_no_worse_than_zeros(shared_data):
    for shot in gf.read(shared_data / "other" / "dune3D.H").data:
        assert snr(shot[1::2], gf.interpolate(shot, every(96, 2))[1::2]) >= 0


def test_traces_beyond_the_last_known_one_fade():
    data, known = wandering((300, 200), 6), np.arange(300) < 240
    filled, confidence = gf.interpolate(data, known, confidence=True)
    assert filled[240].std() > 0.6 and filled[280:].std() < 0.1  # the best predictor: 0.85, and 0.001
    assert confidence[280:].max() < 0.05


def test_missing_lines_are_tried_inside_a_ragged_outline():
    inlines, crosslines = np.indices((60, 40))
    inside = crosslines > 6 + inlines // 8
    known = inside & with_holes((60, 40), 8, 60)
    held = Gaps.of(known, inside).holed(known)
    assert held.any() and {len(run) for run in "".join(np.where(held[:, -1], "x", " ")).split()} == {8}
