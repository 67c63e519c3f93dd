"""The QC picture of filled traces."""

import numpy as np
import pytest

from gpufilt import plot, synthetic
from gpufilt.batch import pictures
from gpufilt.cli.main import main

CUBE = synthetic.faulted((24, 10, 32), faults=0).clean


def titles(figure):
    return [panel.get_title() for panel in figure.axes if panel.images]


def marks(figure):
    images = [image for panel in figure.axes for image in panel.images if image.get_label() == "filled"]
    return [np.asarray(image.get_array())[..., 3] > 0 for image in images]


def words(figure):
    return " ".join(text.get_text() for panel in figure.axes for text in panel.texts)


def blanked(blank=0):
    data = CUBE.copy()
    data[3:8] = data[20] = blank
    return data


@pytest.mark.parametrize("kind", [np.asarray, np.ma.masked_array], ids=["in memory", "read by slices"])
@pytest.mark.parametrize("blank", [0, np.nan])
def test_the_middle_of_the_widest_gap_is_shown_and_marked(blank, kind):
    figure = plot.qc(kind(blanked(blank)), CUBE)
    assert titles(figure)[:4] == ["Before: Inline 5", "After: Inline 5", "Before: Crossline 5", "After: Crossline 5"]
    inline, crossline, *_ = marks(figure)
    assert inline.all() and list(np.flatnonzero(crossline)) == [3, 4, 5, 6, 7, 20]
    assert "16 of the 34 traces" in words(figure) and "unchanged" in words(figure)
    assert "nan" not in words(figure) and "Removed" not in words(figure)


def test_amplitudes_are_compared_and_changed_traces_get_a_column():
    wave = synthetic.plane_wave((20, 200), frequency=0.1)
    figure = plot.qc(wave * (np.arange(20) % 2)[:, None], 0.75 * wave)
    assert titles(figure) == ["Before", "After", "Removed"]
    assert "75% of the recorded" in words(figure) and "recorded traces: 25.0%" in words(figure)


@pytest.mark.filterwarnings("error")
def test_a_section_with_no_recorded_trace_draws():
    figure = plot.qc_sections([plot.Section(0 * CUBE[0], CUBE[0], confidence=np.ones((10, 32)))])
    assert titles(figure) == ["Before", "After", "Confidence"] and figure.png().startswith(b"\x89PNG")


@pytest.fixture
def figures(monkeypatch):
    """Those that the command draws."""
    drawn = []
    monkeypatch.setattr(pictures, "qc_sections", lambda *a, **k: drawn.append(plot.qc_sections(*a, **k)) or drawn[-1])
    return drawn


def test_the_command_shows_a_filled_inline(tmp_path, monkeypatch, figures):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", blanked())
    assert not main(["interpolate", "in.npy", "out.npy", "--qc", "qc.png", "--quiet"])
    inline, crossline, time_slice = marks(figures[0])
    assert inline.all() and crossline.sum() == 6 and time_slice.sum() == 60


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_traces_that_were_left_blank_are_marked_too(tmp_path, figures):
    np.save(tmp_path / "in.npy", np.random.default_rng(0).standard_normal((30, 64)))
    paths = [str(tmp_path / name) for name in ("in.npy", "out.npy", "qc.png")]
    assert not main(["interpolate", *paths[:2], "--qc", paths[2], "--factor", "2", "--confidence", "--quiet"])
    assert marks(figures[0])[0].sum() == 29 and titles(figures[0]) == ["Before", "After", "Confidence"]
    assert "filled traces: 0% of" in words(figures[0])
