"""The scale and the colours of each kind of volume."""

import numpy as np
import pytest

from gpufilt.plot.styles import KINDS, kind_of, style_for

RANDOM = np.random.default_rng(0)
WAVES = RANDOM.standard_normal((50, 80))
COHERENCE = 1 - 0.3 * RANDOM.random((50, 80)) ** 6
FAULTS = np.where(WAVES > 1.8, RANDOM.random((50, 80)), 0)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("", WAVES, "amplitude"),
        ("", 1e-20 * WAVES, "amplitude"),
        ("", 0 * WAVES, "amplitude"),
        ("", COHERENCE, "coherence"),
        ("", np.pad(COHERENCE, ((0, 60), (0, 0))), "coherence"),
        ("", FAULTS, "fault probability"),
        ("", np.ceil(9 * FAULTS), "labels"),
        ("mean", 2000 + WAVES, "attribute"),
        ("fault dip", WAVES, "dip"),
        ("slopes inline", WAVES, "slopes"),
        ("rms_amplitude", abs(WAVES), "envelope"),
        ("before_faults", WAVES, "amplitude"),
        ("zero_phase", 1000 * WAVES, "amplitude"),
        ("Instantaneous phase", WAVES, "phase"),
        ("most-positive curvature", WAVES, "curvature"),
    ],
)
def test_the_name_gives_the_kind_and_else_the_values_do(name, values, kind):
    assert kind_of(name, values) == kind


def test_scales():
    assert style_for("", np.pad(WAVES, 40)).limits == pytest.approx((-2.576, 2.576), abs=0.1)  # of a Gaussian
    assert style_for("", WAVES, clip=100).limits[1] == np.abs(WAVES).max()
    assert style_for("coherence", COHERENCE).limits == pytest.approx((1 - 0.3 * 0.99**6, 1), abs=0.01)
    assert style_for("phase", 50 * WAVES).limits == (-180, 180)
    assert style_for("phase", np.arctan(WAVES)).limits == (-np.pi, np.pi)
    with pytest.raises(ValueError, match="percentile"):
        style_for("", WAVES, clip=0.99)


def test_overlays_show_faults_and_leave_the_rest_clear():
    for name, values, fault, plain in (("coherence", COHERENCE, 0.5, 1), ("probability", FAULTS, 1, 0)):
        assert style_for(name, values).rgba([fault, plain, np.nan], overlay=True)[:, 3].tolist() == [255, 0, 0]
    none, first, second, eleventh = style_for("labels", [1]).rgba([0, 1, 2, 11], overlay=True).tolist()
    assert none[3] == 0 and first == eleventh != second


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_any_values(kind):
    assert kind_of(kind.replace("share", "confidence"), FAULTS) == kind
    for values in (WAVES, 0 * WAVES, np.full(3, np.nan), np.full(3, 7.0), np.array([np.inf, -1e38, 1e38], "f4")):
        style = style_for(kind, values)
        assert style.limits[0] < style.limits[1] and style.rgba(values).shape == (*values.shape, 4)
