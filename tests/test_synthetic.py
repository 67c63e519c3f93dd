import numpy as np
import pytest
from scipy import ndimage

from gpufilt import synthetic


@pytest.mark.parametrize("kind", synthetic.NOISE_KINDS)
@pytest.mark.parametrize("shape", [(40, 48), (13, 14, 32)])
def test_noise_has_the_level_asked_for(kind, shape):
    clean = synthetic.faulted(shape).clean
    data = synthetic.noisy(clean, 3, kind)
    assert data.dtype == np.float32
    assert synthetic.snr(clean, data) == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("make", [synthetic.faulted, synthetic.unconformity])
def test_the_true_slopes_lead_to_the_next_trace(make):
    model = make((80, 128), seed=3, faults=1)
    trace, time = np.indices(model.clean.shape)[:, :-1]
    slopes = (model.slopes[0][1:] + model.slopes[0][:-1]) / 2
    followed = ndimage.map_coordinates(model.clean, [trace + 1, time + slopes], mode="nearest")
    away = (model.fault_distance[:-1] > 10) & (time > 4) & (time < 123)
    assert synthetic.snr(model.clean[:-1], followed, away) > 22  # amplitudes also vary along the bedding
    assert synthetic.snr(model.clean[:-1], model.clean[1:], away) < 15


def test_fading_is_a_gain_along_time():
    model = synthetic.faulted((20, 50))
    gain = synthetic.faded(model, 10).clean / model.clean
    np.testing.assert_allclose(gain[:, 0] / gain[:, -1], 10, rtol=1e-5)


def test_a_plane_wave_moves_by_its_slopes():
    wave = synthetic.plane_wave((4, 5, 32), (1, -2))
    np.testing.assert_allclose(wave[1:, :, 1:], wave[:-1, :, :-1], atol=1e-6)
    np.testing.assert_allclose(wave[:, 1:, :-2], wave[:, :-1, 2:], atol=1e-6)


def test_footprint_repeats():
    clean = synthetic.faulted((12, 18, 32)).clean
    noise = synthetic.noisy(clean, 0, "footprint") - clean
    np.testing.assert_allclose(noise[4:, 6:], noise[:-4, :-6], atol=1e-5)


def test_bad_arguments_name_the_cause():
    with pytest.raises(ValueError, match="white, band"):
        synthetic.noisy(np.ones((4, 4)), 0, "pink")
    with pytest.raises(ValueError, match="2 or 3 axes"):
        synthetic.faulted((100,))
    with pytest.raises(ValueError, match="cycles per sample"):
        synthetic.faulted((10, 10), frequency=25)
