"""`gpufilt info` and `gpufilt convert`."""

import argparse
import json

import numpy as np
import pytest

from gpufilt.cli import files
from gpufilt.io import read
from tests.io.builders import noise, survey

CUBE = noise(4, 5, 10)


def run(*words):
    parser = argparse.ArgumentParser()
    files.add_commands(parser.add_subparsers())
    args = parser.parse_args([str(word) for word in words])
    return args.run(args)


def test_info_tells_the_geometry(tmp_path, capsys):
    path = survey(tmp_path / "a.sgy", CUBE, pick=slice(1, None), text=b"C 1 CLIENT \x1b[2J")
    assert run("info", path, "--text") == 0
    text = capsys.readouterr().out
    for fact in ("4 x 5 x 10", "100 to 106, step 2", "0 to 36 ms", "19, and 1 missing", "25 x 12.5", "30.0", "CLIENT"):
        assert fact in text
    assert "\x1b" not in text
    run("info", path, "--json")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["shape"], facts["kind"], facts["traces"], facts["interval"]) == ([4, 5, 10], "3d", 19, 4)


def test_convert_takes_a_part_and_records_it(tmp_path, capsys):
    path = survey(tmp_path / "a.sgy", CUBE, first=(-6, 300))
    run("convert", path, tmp_path / "b.npy", "--inlines", "-4:-2", "--crosslines", "301-303", "--time-range", "8:")
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), CUBE[1:3, 1:4, 2:])
    run("info", tmp_path / "b.npy")
    assert '"inlines": [-4.0, -2.0]' in capsys.readouterr().out
    with pytest.raises(FileExistsError):
        run("convert", path, tmp_path / "b.npy")
    run("convert", path, tmp_path / "b.npy", "--overwrite")
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), CUBE)


def test_convert_raw_floats_with_a_null_value(tmp_path):
    np.where(CUBE > 1, -1e30, CUBE).astype(">f4").tofile(tmp_path / "a")
    flags = ["--shape", "4,5,10", "--dtype", ">f4", "--null", "-1e30", "--interval", "5", "--unit", "m"]
    run("convert", tmp_path / "a", tmp_path / "b.sgy", *flags)
    volume = read(tmp_path / "b.sgy", null=-1e30)
    assert (volume.interval, volume.unit) == (5, "m")
    np.testing.assert_array_equal(volume.data, np.where(CUBE > 1, np.nan, CUBE))


def test_salvage_says_what_was_lost(tmp_path, capsys):
    path = survey(tmp_path / "a.sgy", CUBE)
    path.write_bytes(path.read_bytes()[:-1])
    run("convert", path, tmp_path / "b.sgy", "--salvage")
    assert "19 whole traces" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--inlines", "--shape"])
def test_a_malformed_value_shows_an_example(flag, capsys):
    with pytest.raises(SystemExit):
        run("info", "a.sgy", flag, "1:2:3")
    assert "as in" in capsys.readouterr().err
