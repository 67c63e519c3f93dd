"""The fault and horizon commands, from a raw survey to pictures and sticks."""

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.cli.main import main
from gpufilt.filters.faults.result import unit_normals
from gpufilt.synthetic import faulted, noisy
from tests.io.builders import position, survey

MODEL = faulted((32, 36, 64), 1, faults=1)


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A survey, its faults, and two flat horizons."""
    folder = tmp_path_factory.mktemp("faults")
    survey(folder / "a.sgy", noisy(MODEL.clean, 10))
    assert run("faults", folder / "a.sgy", folder / "f.sgy", "--velocity", 3000) == 0
    for name, time in (("top", 60), ("base", 180)):
        picks = (f"{100 + 2 * i};{300 + j};{time},0\r\n" for i in range(32) for j in range(36))
        (folder / f"{name}.csv").write_text("".join(picks))
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def median_error(stem):
    """Of the normals in these files, against the model's plane on the map at 3000 m/s."""
    steps = [[*np.subtract(position(*step), position(0, 0))[::-1], 0] for step in ((1, 0), (0, 1))] + [[0, 0, 6]]
    truth = np.linalg.solve(steps, MODEL.faults[0].normal)
    picked = (gf.read(f"{stem}.sgy").data > 0.02) & (MODEL.fault_distance < 1.5)
    assert picked.sum() > 1000
    normals = unit_normals(*(gf.read(f"{stem}_{name}.sgy").data[picked] for name in ("dip", "azimuth")))
    return np.degrees(np.arccos(np.median(truth @ normals) / np.linalg.norm(truth)))


def test_angles_are_true_count_from_north_and_are_null_off_the_faults():
    assert median_error("f") < 5
    assert np.array_equal(gf.read("f_dip.sgy").data == -999.25, gf.read("f.sgy").data == 0)


def test_the_classical_chain_keeps_its_frame():
    gf.write("c.sgy", 1 - 0.8 * np.exp(-(MODEL.fault_distance**2)), like=gf.read("a.sgy"))
    assert run("enhance-faults", "c.sgy", "e.sgy", "--velocity", 3000, "--passes", 1, "--tile", 20) == 0
    assert run("skeletonize", "e.sgy", "t.sgy", "--threshold", 0.05) == 0
    assert median_error("t") < 1
    assert MODEL.fault_distance[gf.read("t.sgy").data > 0].max() < 1


def test_labels_and_sticks(folder):
    assert run("label-faults", "f.sgy", "l.npy", "--sticks", "sticks.txt") == 0
    assert MODEL.fault_distance[np.load("l.npy") == 1].mean() < 0.6
    inline, crossline, time = np.loadtxt("sticks.txt", usecols=(1, 2, 5)).T
    nodes = np.rint([(inline - 100) / 2, crossline - 300, time / 4]).astype(int)
    assert np.percentile(MODEL.fault_distance[tuple(nodes)], 90) < 1.5


def test_throw_table_surfaces_and_picture(folder):
    outputs = ("--throw", "th.sgy", "--table", "t.csv", "--surfaces", "s.ts", "--picture", "n.png")
    assert run("label-faults", "f.sgy", *outputs, "--amplitude", "a.sgy", "--velocity", 3000, "--memory", "8G") == 0
    survey, faults = gf.read("a.sgy"), [gf.read(f"f{end}.sgy", null=-999.25).data for end in ("", "_dip", "_azimuth")]
    labels = gf.label_faults(faults)
    np.testing.assert_allclose(gf.read("th.sgy", null=-999.25).data, 4 * gf.fault_throw(labels, survey), atol=1e-4)
    saved = np.genfromtxt("t.csv", delimiter=",", names=True)
    for name, column in gf.fault_table(labels, probability=faults[0], data=survey, like=survey, velocity=3000).items():
        np.testing.assert_allclose(saved[name], column, atol=1e-3)
    assert (folder / "s.ts").read_text().count("TRGL") == len(gf.fault_surfaces(labels)[1].triangles)
    assert (folder / "n.png").read_bytes().startswith(b"\x89PNG")


def test_connectivity_and_a_horizon_slice():
    assert run("fault-connectivity", "f.sgy", "k.npy", "--top", "top.csv", "--base", "base.csv") == 0
    assert np.load("k.npy").max() > 0.5
    assert np.array_equal(np.load("k.npy"), gf.fault_connectivity(gf.read("f.sgy").data, 15, 45))
    assert run("horizon-slice", "a.sgy", "top.csv", "map.txt", "--shift", 8) == 0
    np.testing.assert_allclose(np.loadtxt("map.txt")[:, -1], gf.read("a.sgy").data[..., 17].ravel(), rtol=1e-6)
    assert run("horizon-slice", "a.sgy", "top.csv", "map.png") == 0


def test_a_filter_between_horizons_matches_python():
    data = gf.read("a.sgy").data
    assert run("eced", "a.sgy", "b.npy", "--top", "top.csv", "--base", "base.csv", "--qc", "b.png") == 0
    np.testing.assert_allclose(np.load("b.npy"), gf.between_horizons(gf.eced, data, 15, 45), atol=1e-5)
    assert np.array_equal(np.load("b.npy")[..., :15], data[..., :15])


def test_corender(folder):
    assert run("corender", "f.sgy", "f.png", "--amplitude", "a.sgy", "--time", 100) == 0
    assert (folder / "f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("enhance-faults a.sgy x.sgy", "coherence must lie between 0 and 1"),
        ("faults a.sgy x.sgy --velocity 3", "metres a second"),
        ("skeletonize a.sgy x.sgy", "there is no a_dip.sgy"),
        ("corender f.sgy x.png --amplitude small.npy", "differ in shape"),
        ("corender f.sgy x.png --inline 7", "inline 7 lies outside"),
        ("label-faults f.sgy", "nothing to write"),
        ("label-faults f.sgy --sticks f_dip.sgy --overwrite", "input"),
        ("label-faults f.sgy x.sgy --throw x.npy", "--throw needs the seismic data"),
        ("label-faults f.sgy x.sgy --table x.csv --sticks x.csv", "cannot both go to x.csv"),
        ("label-faults f.sgy x.sgy --amplitude a.sgy --table a.sgy --overwrite", "input"),
        ("label-faults f.sgy x.sgy --table x.csv --velocity 3", "metres a second"),
        ("label-faults f.sgy x.sgy --memory 20M", "too little memory"),
        ("horizon-slice a.sgy top.csv top.csv --overwrite", "input"),
        ("horizon-slice a.sgy top.csv x.txt --horizon-unit s", "the survey has 0 to 252 ms"),
        ("fault-connectivity f.sgy x.sgy --top base.csv --base top.csv", "swap them"),
    ],
)
def test_errors_are_clear_and_leave_nothing(folder, capsys, words, message):
    np.save("small.npy", np.ones((3, 4, 5)))
    assert run(*words.split()) == 1
    assert message in capsys.readouterr().err
    assert not list(folder.glob("x*"))
