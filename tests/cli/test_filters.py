"""`gpufilt FILTER IN OUT`."""

import json
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pytest
from matplotlib.image import imread

import gpufilt as gf
from gpufilt.backends import get_backend
from gpufilt.batch import budget
from gpufilt.cli.command import filter_commands
from gpufilt.cli.main import make_parser
from gpufilt.engine import METHODS, FilterJob, Input, Method, Needs, Number, Output, implements, memory, tiles
from gpufilt.io import read_provenance
from gpufilt.synthetic import snr
from tests.cli.running import listing
from tests.io import builders


def data(path):
    return gf.read(path).data


def test_version_help_and_usage(gpufilt):
    assert gf.__version__ in gpufilt("--version").out
    assert "eced" in gpufilt("", code=2).err
    assert "invalid choice" in gpufilt("ecde a b", code=2).err
    assert "--tim" in gpufilt("eced a b --tim 4", code=2).err


def test_every_filter_has_help_alone_and_in_a_batch(capsys):
    parser = make_parser()
    assert {name for name, method in METHODS.items() if method.command} <= {c.method.name for c in filter_commands()}
    for command in filter_commands():
        for words in ([command.name], ["batch", command.name]):
            with pytest.raises(SystemExit, match="0"):
                parser.parse_args([*words, "--help"])
            assert "--memory" in capsys.readouterr().out


def test_the_main_job(gpufilt, cube):
    ran = gpufilt("eced in.sgy out.sgy --qc qc.png --noise noise.rsf --time 2 --rho 2,2,3")
    expected = gf.eced(cube, time=2, rho=(2, 2, 3))
    np.testing.assert_array_equal(data("out.sgy"), expected)
    np.testing.assert_array_equal(data("noise.rsf"), cube - expected)
    np.testing.assert_array_equal(*(builders.trace_headers(path, 48) for path in ("in.sgy", "out.sgy")))
    assert imread("qc.png").std() > 0.1 and "100%" in ran.err and "out.sgy" in ran.out
    record = read_provenance("out.sgy")
    assert record["version"] == gf.__version__ and record["parameters"]["options"]["time"] == 2
    assert record["parameters"]["estimate"] == gf.estimate(gf.eced, cube, time=2, rho=(2, 2, 3)).numbers
    assert not list(Path().glob("*.unfinished"))


def test_a_terminal_gets_a_bar_and_quiet_gets_nothing(gpufilt, cube, monkeypatch):
    assert gpufilt("eced in.sgy a.sgy --quiet")[1:] == ("", "")
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True)
    assert "100%|" in gpufilt("eced in.sgy b.sgy").err


@pytest.mark.parametrize("ending", ["sgy", "su", "H", "npy", "zarr"])
def test_tiles_reach_every_format(gpufilt, cube, ending):
    assert "8 tiles" in gpufilt(f"eced in.sgy out.{ending} --tile 7,33,25").err
    assert snr(gf.eced(cube), data(f"out.{ending}")) > 60


def test_a_ragged_survey_with_nulls(gpufilt, small_cube):
    values = small_cube.copy()
    values[4, 10:20, 5:30] = -999
    builders.survey(Path("in.sgy"), values, pick=np.random.default_rng(0).permutation(12 * 64)[:700])
    gpufilt("eced in.sgy out.sgy --null -999 --tile 12,20,24")
    assert (data("out.sgy") == -999).sum() == (data("in.sgy") == -999).sum() > 0
    before, after = (gf.read(path, null=-999).data for path in ("in.sgy", "out.sgy"))
    assert snr(np.nan_to_num(gf.eced(before)), np.nan_to_num(after)) > 60


def test_a_trial_carries_its_settings_to_the_whole(gpufilt, cube):
    gpufilt("eced in.sgy trial.sgy --inlines 104:112 --time-range 40:120 --time 2 --save-estimate e.json")
    part = cube[2:7, :, 10:31]
    np.testing.assert_array_equal(data("trial.sgy"), gf.eced(part, time=2))
    gpufilt("eced in.sgy out.sgy --estimate e.json")
    np.testing.assert_array_equal(data("out.sgy"), gf.eced(cube, estimate=gf.estimate(gf.eced, part, time=2)))
    assert "time=2" in gpufilt("eced in.sgy b.sgy --estimate e.json --time 4", code=1).err
    assert "for eced" in gpufilt("denoise in.sgy b.sgy --estimate e.json", code=1).err


def test_gathers_are_filtered_one_by_one(gpufilt, small_cube):
    gathers = small_cube[:4] * np.float32([1, 0, 30, 1])[:, None, None]
    np.save("in.npy", gathers)
    assert "4 gathers" in gpufilt("eced in.npy out.npy --geometry gathers --rho 2,3 --noise noise.npy").err
    np.testing.assert_array_equal(np.load("out.npy"), [gf.eced(gather, rho=(2, 3)) for gather in gathers])
    np.testing.assert_array_equal(np.load("noise.npy"), gathers - np.load("out.npy"))
    gpufilt("eced in.npy one.npy --geometry gathers --save-estimate e.json")
    np.testing.assert_array_equal(np.load("one.npy"), [gf.eced(gather, estimate="e.json") for gather in gathers])


class Mixture(Method):
    """Every kind of flag and output, 100% made up."""

    inputs = (
        Input("data"),
        Input("slopes", layout="lateral", unit=None),
        Input("known", layout="traces", boolean=True),
    )

    def outputs(self):
        return Output("size", power=0), Output("slopes", "lateral", power=0)

    def needs(self, numbers, ndim):
        return Needs((0,) * ndim)

    def apply(self, block, numbers):
        slopes = block.arrays["slopes"] * np.float32(self.noise * (-1 if self.negate else 1))
        return np.abs(slopes).sum(axis=0) * block.arrays["known"][..., None], slopes


@implements(Mixture)
def mixture(data: Any, *, noise: Annotated[float, Number(flag="--noise-value")] = 1, negate: bool = True) -> Any:
    """Every kind of flag and output, 100% made up.

    Parameters
    ----------
    noise : float
        A factor, in % of nothing.
    """


del METHODS["mixture"]


def test_a_new_method_gets_its_flags_inputs_and_outputs(gpufilt, cube, monkeypatch):
    monkeypatch.setitem(METHODS, "mixture", Mixture)
    volume, known = gf.read("in.sgy"), np.arange(64)[:, None] % 2
    gf.write("p.rsf", 2 * cube, like=volume)
    gf.write("p_crossline.rsf", 3 * cube, like=volume)
    gf.write("known.sgy", known * cube, like=volume)
    flags = "--known known.sgy --noise-value 2 --no-negate --inlines :110 --tile 4,40,30"
    gpufilt(f"mixture in.sgy out.sgy {flags} --qc qc.png --slopes p.rsf")
    for name, factor in (
        ("out", 10 * known * np.sign(cube[:6])),
        ("out_slopes_inline", 4),
        ("out_slopes_crossline", 6),
    ):
        np.testing.assert_allclose(data(f"{name}.sgy"), factor * cube[:6], rtol=1e-6)
    assert imread("qc.png").std() > 0.1
    assert "attribute" in gpufilt("mixture in.sgy b.sgy --noise n.sgy", code=1).err
    np.save("small.npy", cube[:3])
    assert "differ in shape" in gpufilt("mixture in.sgy b.sgy --slopes p.rsf small.npy", code=1).err
    assert "harm the input" in gpufilt("mixture in.sgy p_crossline.rsf --overwrite --slopes p.rsf", code=1).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("none.sgy out.sgy", "none.sgy: No such file"),
        ("cut.sgy out.sgy", "cut off"),
        ("complex.npy out.npy", "complex"),
        ("rank.npy out.npy", "shape"),
        ("infinite.npy out.npy", "infinity at index (3, 4)"),
        ("in.sgy out.sgy --time -1", "time must be"),
        ("in.sgy out.sgy --rho 1,2", "rho must be one number, or 3"),
        ("in.sgy out.xyz", "format"),
        ("in.sgy none/out.sgy", "no such folder"),
        ("in.sgy old.sgy", "--overwrite"),
        ("in.sgy out.sgy --noise old.sgy", "--overwrite"),
        ("in.sgy out.sgy --qc old.png", "--overwrite"),
        ("in.sgy out.sgy --qc out.jpg", ".png"),
        ("in.sgy out.sgy --qc none/qc.png", "no such folder"),
        ("in.sgy in.sgy --overwrite", "harm the input"),
        ("in.sgy out.sgy --save-estimate in.sgy --overwrite", "harm an input"),
        ("in.sgy out.sgy --noise ./out.sgy", "same name"),
        ("in.sgy out.sgy --save-estimate out.sgy.gpufilt.json", "same name"),
        ("in.sgy out.sgy --estimate old.png", "not a gpufilt estimate"),
        ("in.sgy out.sgy --memory 1M", "give it"),
        ("in.sgy out.sgy --tile 5,5", "--tile takes"),
        ("in.sgy out.sgy --backend cuda", "CuPy"),
        ("infinite.npy old.sgy --overwrite", "infinity"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(gpufilt, cube, line, cause, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    Path("cut.sgy").write_bytes(Path("in.sgy").read_bytes()[:-100])
    np.save("complex.npy", cube[0] * 1j)
    np.save("rank.npy", cube[0, 0])
    np.save("infinite.npy", np.where(np.arange(64 * 48).reshape(64, 48) == 3 * 48 + 4, np.inf, cube[0]))
    for name in ("old.sgy", "old.png"):
        Path(name).write_text("earlier work")
    before = listing()
    assert cause in gpufilt(f"eced {line}", code=1).err
    assert listing() == before


def test_the_disk_must_hold_all_outputs_together(gpufilt, cube, monkeypatch):
    room = shutil.disk_usage(".")._replace(free=Path("in.sgy").stat().st_size * 3 // 2)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room)
    assert "not enough disk space" in gpufilt("eced in.sgy out.sgy --noise noise.sgy", code=1).err
    assert list(listing()) == ["in.sgy"]
    gpufilt("eced in.sgy out.sgy")


def test_hopelessly_little_memory_is_refused_with_a_size_that_will_do(monkeypatch):
    monkeypatch.setattr(memory, "resident", lambda: 50 << 20)
    monkeypatch.setattr(budget, "_return_freed_memory", lambda: None)
    job, needs = (
        FilterJob(gf.eced.method(), {"data": gf.Volume.blank((500, 500, 1000))}),
        Needs((30, 30, 60), memory=30),
    )

    def grid(bound):
        return budget.Budget.here(get_backend("numpy"), memory.parse_size(bound), 500 * 500).grid(job, needs)

    with pytest.raises(MemoryError, match="times the work") as refusal:
        grid("200M")
    assert tiles.work(grid(str(refusal.value).split()[-3]), job.shape, needs) <= 3


def test_a_gpu_runs_tiles_from_file_to_file(gpufilt, small_cube, cuda):
    np.save("in.npy", small_cube[0])
    assert "cuda backend" in gpufilt("eced in.npy out.npy --backend cuda --tile 32,48").err
    assert snr(gf.eced(small_cube[0], backend="cpu"), np.load("out.npy")) > 60


def test_a_real_survey_keeps_its_headers(gpufilt, shared_data):
    path = shared_data / "field/line_ln472_muted.sgy"
    gpufilt("eced", path, "out.sgy")
    before, after = data(path), data("out.sgy")
    np.testing.assert_array_equal(*(builders.trace_headers(name, before.shape[-1]) for name in (path, "out.sgy")))
    assert snr(gf.eced(before), after) > 100  # IBM floats round
    assert json.loads(gpufilt("info out.sgy --json").out)["provenance"]["parameters"]["filter"] == "eced"
