"""Throw, the table, triangulated surfaces and the picture, on faults whose measures are known."""

import csv

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.filters.faults.result import unit_normals
from tests.faults.models import layers, slipped
from tests.io.builders import position, survey


@pytest.mark.parametrize(
    ("lean", "slope", "throw"), [(0.3, 0, 6), (-0.4, 0.5, -9), (0.1, -1, 1.5), (0.6, 0.3, -5), (0.2, -0.3, 25)]
)
def test_throw_on_a_noisy_section_is_within_a_sample(lean, slope, throw):
    data, fault = slipped((140, 160), lean, slope, throw)
    found = gf.fault_throw(fault, gf.synthetic.noisy(data, 6))
    assert np.array_equal(np.isfinite(found), fault)
    assert np.percentile(np.abs(found[fault] - throw * np.sign(lean)), 90) < 1


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_throw_that_changes_along_strike_and_with_time(order):
    i, _, t = np.indices((30, 60, 120))
    throw = 9 * np.exp(-(((i - 15) / 20) ** 2) - ((t - 60) / 50) ** 2)
    data, fault = (part.transpose(order) for part in slipped(i.shape, 0.25, 0.3, throw))
    found = gf.fault_throw(fault, 1e20 * (5 + gf.synthetic.noisy(data, 3)))
    assert np.percentile(np.abs(found - throw.transpose(order))[fault], 95) < 1


def test_no_throw_is_given_where_a_wall_is_missing():
    data, fault = slipped((60, 120), 0.1, 0, 4)
    data[:30, :50], data[30:, 100:] = 0, np.nan
    found = np.fmax.reduce(gf.fault_throw(fault, data), axis=0)
    assert np.isnan(found[:40]).all() and np.abs(found[55:95] - 4).max() < 1


@pytest.fixture
def cube(tmp_path):
    """A survey of 25 x 12.5 m bins and 4 ms with one fault, which dips toward later crosslines, or 120° from north."""
    data, fault = slipped((21, 60, 80), 0.25, 0, 5)
    return gf.read(survey(tmp_path / "a.sgy", data)), fault


def test_the_table_is_in_the_units_of_the_survey(cube, tmp_path):
    volume, fault = cube
    table = gf.fault_table(7 * fault, probability=0.8 * fault, data=volume, like=volume, velocity=3000)
    gf.write_fault_table(tmp_path / "t.csv", table)
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    dip = np.degrees(np.arctan(6 / (0.25 * 12.5)))
    expected = {"fault": 7, "samples": 21 * 80, "top_ms": 0, "base_ms": 316, "length_m": 500, "height_ms": 316}
    expected |= {"dip_deg": dip, "azimuth_deg": 120, "strike_deg": 30, "greatest_throw_ms": 20, "table_version": 1}
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, abs=0.3)
    assert (float(row["x_m"]), float(row["y_m"])) == pytest.approx(position(10, 30), abs=0.1)
    assert (row["probability"], row["confidence"]) == ("0.8", "0.8")


def test_a_fault_that_offsets_nothing_has_half_the_confidence_and_unknowns_stay_empty(tmp_path):
    fault = slipped((60, 100), -0.25, 0, 0)[1]
    table = gf.fault_table(fault, probability=0.8 * fault, data=layers(np.indices(fault.shape)[1]))
    assert table["confidence"] == pytest.approx(0.4) and table["greatest_throw_samples"] == 0
    assert table["dip_in_samples_deg"] == pytest.approx(76, abs=0.2) and table["azimuth_deg"] == 180
    gf.write_fault_table(tmp_path / "t.csv", gf.fault_table(fault))
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert row["strike_deg"] == row["confidence"] == row["greatest_throw_samples"] == ""
    assert gf.fault_table(0 * fault)["fault"].size == 0


@pytest.mark.parametrize("azimuth", [10, 115])
def test_a_surface_covers_its_fault_once_and_spans_a_gap(azimuth):
    normal = unit_normals(75, azimuth)
    fault = np.abs((np.moveaxis(np.indices((41, 41, 61)), 0, -1) - [20, 20, 30]) @ normal) < 0.5
    fault[..., 20:36] = False
    vertices, triangles = gf.fault_surfaces(fault)[1]
    assert np.abs((vertices - [20, 20, 30]) @ normal).max() < 0.55
    a, b, c = vertices[triangles.T]
    areas = np.cross(b - a, c - a) @ normal / 2
    assert len(set(np.sign(areas))) == 1
    assert abs(areas.sum()) == pytest.approx(40 * 60 / np.abs(normal).max(), rel=0.03)


def test_tsurf_is_in_map_coordinates(cube, tmp_path):
    vertices = [[0, 0, 0], [1, 2.5, 3], [4, 0, 9]]
    gf.write_surfaces(tmp_path / "s.ts", dict.fromkeys((1, 5), (vertices, [[0, 2, 1]])), like=cube[0], name="west")
    first, second, rest = (tmp_path / "s.ts").read_text().split("\nEND\n")
    lines = second.splitlines()
    assert not rest and "name:west_1" in first and lines[0] == "GOCAD TSurf 1" and lines[-1] == "TRGL 1 3 2"
    assert {"name:west_5", 'AXIS_UNIT "m" "m" "ms"', "ZPOSITIVE Depth", "TFACE"} <= set(lines)
    expected = [[k, *position(i, j), 4 * t] for k, (i, j, t) in enumerate(vertices, 1)]
    np.testing.assert_allclose(np.loadtxt(lines[-4:-1], usecols=(1, 2, 3, 4)), expected, rtol=0, atol=0.02)


def test_the_picture_numbers_the_faults_where_they_lie_and_its_rose_points_along_them(cube):
    volume, fault = cube
    inline, _, time, rose = gf.plot.numbered_faults(3 * fault, volume).axes
    (number,) = inline.texts
    assert number.get_text() == "3" and number.xy[0] - 330 == pytest.approx(0.25 * (number.xy[1] / 4 - 40), abs=0.5)
    assert {*time.collections[0].get_offsets()[:, 1]} == {330}
    petals = [np.degrees(bar.get_center()[0]) for bar in rose.patches if bar.get_height()]
    assert petals == pytest.approx([30, 210], abs=5.1)
    section = gf.plot.numbered_faults(fault[0], volume[0])
    assert [np.degrees(bar.get_x()) for bar in section.axes[1].patches if bar.get_height()] == pytest.approx([70])
    assert gf.plot.numbered_faults(0 * fault, volume, at=(3, None, 9)).png()


def test_bad_input(cube, tmp_path):
    volume, fault = cube
    for message, call in {
        "data has the shape": lambda: gf.fault_throw(fault, np.ones((3, 4))),
        "max_throw": lambda: gf.fault_throw(fault, volume, max_throw=0),
        "velocity is for a survey in time": lambda: gf.fault_table(fault, velocity=3000),
        "need a cube": lambda: gf.fault_surfaces(fault[0]),
        "column's name": lambda: gf.write_fault_table(tmp_path / "x", {"=1+1": [1]}),
        "columns of numbers": lambda: gf.write_fault_table(tmp_path / "x", {"a": ["=1+1"]}),
        "outside the survey": lambda: gf.write_surfaces(tmp_path / "x", {1: ([[99, 0, 0]], [[0] * 3])}, like=volume),
        "three of its vertices": lambda: gf.write_surfaces(tmp_path / "x", {1: ([[0] * 3], [[0, 1, 2]])}, like=volume),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert [path.name for path in tmp_path.iterdir()] == ["a.sgy"]
