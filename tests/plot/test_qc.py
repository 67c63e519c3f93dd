import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from gpufilt import plot, read, synthetic
from tests.io.builders import survey

CLEAN = synthetic.faulted((120, 128)).clean
NOISY = synthetic.noisy(CLEAN, 6)
CUBE = np.random.default_rng(0).standard_normal((6, 7, 16))


def images(figure):
    return [image for panel in figure.axes for image in panel.images]


def test_removing_only_noise_scores_zero():
    numbers = plot.qc_numbers(NOISY, CLEAN)
    assert numbers.removed == pytest.approx((1 + 10**0.6) ** -0.5, abs=0.01)
    assert abs(numbers.correlation) < 0.03 and abs(numbers.continuity_removed) < 0.03  # 3 / sqrt(samples)
    assert numbers.continuity_after > 0.9 > numbers.continuity_before


@pytest.mark.parametrize("after", [0.6 * CLEAN, ndimage.gaussian_filter(NOISY, 2)], ids=["dimmed", "blurred"])
def test_lost_signal_shows_in_the_numbers(after):
    numbers = plot.qc_numbers(NOISY, after)
    assert numbers.correlation > 0.3 and numbers.continuity_removed > 0.3


def test_continuity_follows_steep_layers():
    wave = synthetic.plane_wave((8, 30, 200), (2, -2))
    assert plot.qc_numbers(wave, wave / 2).continuity_removed > 0.97  # 0 if measured along the horizontal


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_scale_and_missing_data_change_nothing(scale):
    before, after = (np.pad(a * np.float32(scale), ((0, 20), (10, 0))) for a in (NOISY, CLEAN))
    before[-5:] = np.nan
    assert plot.qc_numbers(before, after) == pytest.approx(plot.qc_numbers(NOISY, CLEAN), abs=0.01)
    shown = images(plot.qc(before, after))[0].get_array()
    assert shown.mask[:, 120:].all() and not shown.mask[:, :120].any()
    assert np.mean(abs(shown[10:, :120]) > 1) == pytest.approx(0.01, abs=0.001)


def test_panels_share_a_scale_and_have_real_axes():
    wave = synthetic.plane_wave((20, 200), frequency=0.1)
    figure = plot.qc(wave, 0.75 * wave, coordinates=(100 + 2 * np.arange(20), 4.0 * np.arange(200)), unit="ms")
    before, after, removed, _ = images(figure)
    assert before.get_clim() == after.get_clim() == removed.get_clim()
    np.testing.assert_allclose(removed.get_array(), before.get_array() / 4, atol=1e-6)
    assert list(before.get_extent()) == [99, 139, 798, -2]
    (spectrum,) = (panel for panel in figure.axes if panel.get_xlabel() == "Frequency (Hz)")
    hertz, power = spectrum.lines[2].get_data()
    assert (hertz[power.argmax()], power.max()) == pytest.approx((25, 20 * np.log10(0.25)), abs=0.01)


def test_a_large_volume_is_read_by_sections():
    class Survey:
        shape = (500, 600, 40)

        def __getitem__(self, key):
            assert isinstance(key[0], int) or isinstance(key[1], int)
            return np.broadcast_to(np.sin(np.arange(40)), self.shape)[key]

    assert len(images(plot.qc(Survey(), Survey()))) == 8
    assert plot.qc_numbers(Survey(), Survey()).removed == 0


def test_lazy_xarray_brings_its_axes_and_an_empty_middle_is_avoided():
    xarray = pytest.importorskip("xarray")
    cube = CUBE.copy()
    cube[3] = 0
    data = xarray.DataArray(cube, dims=("il", "xl", "twt"), coords={"il": [1, 2, 4, 8, 9, 10]}).chunk()
    assert plot.qc(data, data / 2).axes[0].get_title() == "Before: il 4"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("data", [np.zeros((4, 5)), np.full((2, 2, 2), np.nan), CUBE[:1], CUBE[:1, :1], CUBE[..., :1]])
def test_empty_and_thin_data_draw(data):
    assert plot.qc(data, data / 2).png().startswith(b"\x89PNG")


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e20, 0), (1, 100)])
def test_leaked_signal_is_mapped_unasked(scale, offset):
    after = CLEAN.copy()
    after[:60] /= 2
    leaked = images(plot.qc(NOISY * scale + offset, after * scale + offset))[3].get_array()
    assert leaked[:, :50].mean() > 0.3 > 0.1 > leaked[:, 70:].mean()
    assert len(images(plot.qc(NOISY, after, leakage=False))) == 3


def test_a_faint_removed_part_is_amplified_and_labelled():
    before, _, removed = images(plot.qc(CLEAN, 0.98 * CLEAN, leakage=False))
    assert removed.axes.get_title() == "Removed × 10"
    np.testing.assert_allclose(removed.get_array(), before.get_array() / 5, atol=1e-5)


def test_a_volume_brings_its_axes(tmp_path):
    volume = read(survey(tmp_path / "in.sgy", CUBE))
    panels = plot.qc(volume, CUBE / 2).axes
    assert (panels[0].get_title(), panels[0].get_ylabel()) == ("Before: Inline 106", "Time (ms)")
    assert "Frequency (Hz)" in [panel.get_xlabel() for panel in panels]


def test_text_stays_text_and_leakage_gets_a_column():
    text = r"$\broken{$ a_b"
    figure = plot.qc(CUBE, CUBE / 2, title=text, labels=[text] * 3, unit=text, leakage=CUBE, at=(0, None, 3))
    assert len(images(figure)) == 8
    assert figure.png().startswith(b"\x89PNG")  # as mathematics, the text would not parse


@pytest.mark.parametrize(
    ("after", "options", "message"),
    [
        (CUBE[1:], {}, "one shape"),
        (CUBE + 1j, {}, "real numbers"),
        (CUBE, {"at": (9, 0, 0)}, "outside axis 0"),
        (CUBE, {"at": (None,) * 3}, "nothing to draw"),
        (CUBE, {"coordinates": ([1, 2], None, None)}, "do not fit"),
        (CUBE, {"labels": ["a"]}, "one entry for each"),
        (CUBE, {"leakage": CUBE[0]}, "leakage must"),
    ],
)
def test_bad_input_names_the_cause(after, options, message):
    with pytest.raises(ValueError, match=message):
        plot.qc(CUBE, after, **options)


def test_the_users_backend_is_left_alone(pytestconfig):
    code = (
        "import sys, matplotlib; matplotlib.use('pdf'); from gpufilt.plot import qc; qc([[1, 2]], [[1, 1]]).png();"
        "assert matplotlib.get_backend() == 'pdf' and 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=pytestconfig.rootpath)


def test_the_viewers_sliders_redraw():
    pytest.importorskip("ipywidgets")
    controls, image = plot.compare(CUBE, CUBE / 2).children
    seen = {bytes(image.value)}
    for control, value in ((0, 2), (1, 15), (2, 4)):
        controls.children[control].value = value
        seen.add(bytes(image.value))
    assert len(seen) == 4 and controls.children[1].max == 15
    assert len(plot.compare(CUBE[0], CUBE[1]).children[0].children) == 1


def test_a_long_section_gets_a_zoom_where_most_was_removed():
    before = np.random.default_rng(0).standard_normal((200, 1000))
    after = before.copy()
    after[40:, 700:840] /= 2
    *_, zoom, _, removed = images(plot.qc(before, after, leakage=False))
    assert list(zoom.get_extent()) == [39.5, 199.5, 839.5, 699.5] and zoom.get_array().shape == (140, 160)
    np.testing.assert_allclose(removed.get_array(), zoom.get_array() / 2)


def test_an_xarray_with_time_first_is_reordered():
    xarray = pytest.importorskip("xarray")
    twt = xarray.Variable("twt", 4.0 * np.arange(16), {"units": "ms"})
    data = xarray.DataArray(CUBE, dims=("il", "xl", "twt"), coords={"twt": twt})
    turned = data.transpose("twt", "il", "xl")
    right = images(plot.qc(data, data / 2, at=(1, None, 9), leakage=False))
    for after in (turned.values / 2, data / 2):
        figure = plot.qc(turned, after, at=(9, 1, None), leakage=False)
        for image, wanted in zip(images(figure), right, strict=True):
            np.testing.assert_array_equal(image.get_array(), wanted.get_array())
    assert figure.axes[0].get_ylabel() == "twt (ms)" and "Frequency (Hz)" in [p.get_xlabel() for p in figure.axes]


def test_coherence_is_drawn_beside_its_input_and_fills_its_scale():
    coherence = 1 - 0.1 * np.random.default_rng(0).random(NOISY.shape) ** 4
    _, image = images(plot.qc(NOISY, coherence))
    assert image.get_cmap().name == "gray" and image.get_clim() == pytest.approx((1 - 0.1 * 0.99**4, 1), abs=0.002)
    live = (np.arange(120) >= 10)[:, None]
    masked = images(plot.qc(NOISY * live, coherence * live))[1].get_array().mask
    assert masked[:, :10].all() and not masked[:, 10:].any()  # dead traces are no faults
    colours = plot.corender(coherence, NOISY).axes[0].images[0].get_array()
    assert colours[coherence.T > 0.999].mean() > 0.6 and colours[coherence.T < 0.903].max() < 0.05
