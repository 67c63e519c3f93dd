"""`gpufilt plot`."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpufilt as gf
from gpufilt.batch import slides
from gpufilt.io.axes import Placement
from gpufilt.plot.canvas import Picture
from gpufilt.plot.slide import Look, draw_slides


@pytest.fixture
def drawn(gpufilt, monkeypatch):
    """The figure of a command, which is not saved."""
    figures = []
    monkeypatch.setattr(Picture, "savefig", lambda figure, *_, **__: figures.append(figure))
    return lambda line: gpufilt(line) and figures[-1]


def test_a_section_by_its_number_with_faults_and_a_horizon(drawn, cube):
    faults = np.zeros(cube.shape)
    faults[3, 10] = 1
    np.save("faults.npy", faults)
    volume = gf.read("in.sgy")
    Path("top.txt").write_text("".join(f"{i} {x} {i - 50}\n" for i in volume.inlines for x in volume.crosslines))
    line = "plot in.sgy out.png --inline 106 --faults faults.npy --horizon top.txt --limits -2:2 --cmap seismic"
    panel = drawn(line).axes[0]
    section, overlay = panel.images
    assert (panel.get_title(), panel.get_ylabel(), section.get_cmap().name) == ("Inline 106", "Time (ms)", "seismic")
    np.testing.assert_allclose(2 * section.get_array().T, volume[3], atol=1e-6)
    assert np.flatnonzero(overlay.get_array()[0, :, 3]).tolist() == [10]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), 56)
    along = drawn("plot in.sgy out.png --along top.txt --clip 100 --no-north-up").axes[0].images[0].get_array().T
    known = volume[3, :, 14]
    np.testing.assert_allclose(along[3] / along[3, 0], known / known[0], rtol=1e-4)


@pytest.mark.parametrize("steps", [((20, 15), (-7.5, 10)), ((0, -25), (-12.5, 0))])
def test_north_is_up(gpufilt, cube, steps):
    data = np.zeros(cube.shape, np.float32)
    data[1:4, 48:55] = 1
    gf.write("spot.sgy", data, like=gf.read("in.sgy"))
    volume = replace(gf.read("spot.sgy"), placement=Placement((5e5, 6e6), steps, "m"))
    figure = draw_slides(
        slides.slides_of(volume, (None, None, 5), [], [], True, ""), Look(None, (0, 1), "bwr", None, (6, 5))
    )
    pixels = np.asarray(Image.open(io.BytesIO(figure.png())))[::-1, :, :3]
    y, x = np.nonzero((pixels == (255, 0, 0)).all(axis=-1))
    inside = x < figure.axes[0].bbox.x1
    place = figure.axes[0].transData.inverted().transform((x[inside].mean(), y[inside].mean()))
    assert place == pytest.approx(np.ravel(volume.coordinates(2, 51)), abs=6)
    assert figure.axes[0].get_aspect() == 1 and not figure.axes[0].yaxis_inverted()


def test_a_long_line_is_thinned_and_keeps_its_faults(drawn, monkeypatch):
    monkeypatch.setattr(slides, "_MOST_TRACES", 100)
    monkeypatch.setattr(slides, "_SLAB", 1000)
    np.save("line.npy", line := np.random.default_rng(0).standard_normal((395, 20)))
    np.save("faults.npy", (np.arange(395) == 203)[:, None] * np.ones(20))
    section, overlay = drawn("plot line.npy out.png --faults faults.npy --limits -1:1").axes[0].images
    np.testing.assert_allclose(section.get_array().T, line[::4], atol=1e-6)
    assert np.flatnonzero(overlay.get_array()[0, :, 3]).tolist() == [50]


def test_the_picture_has_the_size_asked_for(gpufilt, cube):
    gpufilt("plot in.sgy out.png --size 800x450 --title $_{")
    assert Image.open("out.png").size == (800, 450)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("out.txt", "ends in .png"),
        ("out.png --inline 7", "outside the survey"),
        ("out.png --cmap seismik", "did you mean seismic"),
        ("out.png --clip 0.99", "percentile"),
        ("out.png --limits 2:1", "lower and a higher"),
        ("out.png --size 16x9", "pixels"),
        ("out.png --time 5 --north-up", "no map coordinates"),
    ],
)
def test_mistakes_name_their_cause(gpufilt, small_cube, flags, words):
    np.save("in.npy", small_cube[:4])
    assert words in gpufilt(f"plot in.npy {flags}", code=1).err and not Path("out.png").exists()
