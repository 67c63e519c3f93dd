"""`gpufilt info` and `gpufilt convert`."""

import argparse
import json

import numpy as np
import pytest

from gpufilt.cli import files
from gpufilt.cli.command import open_companion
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


def test_advice_from_a_note_works_as_a_flag(tmp_path, capsys):
    path = survey(tmp_path / "a.sgy", CUBE, binary={(3217, "h"): 2000})
    run("convert", path, tmp_path / "b.sgy")
    assert "--interval" in capsys.readouterr().err
    run("convert", path, tmp_path / "c.sgy", "--interval", "4", "--start", "-8", "--xy-byte", "none", "--samples", "10")
    assert not capsys.readouterr().err
    assert read(tmp_path / "c.sgy").samples[:3].tolist() == [-8, -4, 0]


def companion(path, *words):
    parser = argparse.ArgumentParser()
    files.add_commands(parser.add_subparsers())
    args = parser.parse_args(["info", *map(str, words)])
    return open_companion(str(path), args, files.open_volume(args.input, args)).data


@pytest.mark.parametrize("stored", [np.s_[:], np.s_[1:3, :, 2:]], ids=["whole", "part"])
@pytest.mark.parametrize("name", ["b.bin", "b.npy"])
def test_a_further_input_without_a_header_lies_on_the_first_ones_grid(tmp_path, name, stored):
    (np.save if name == "b.npy" else lambda path, array: array.tofile(path))(tmp_path / name, CUBE[stored])
    part = companion(tmp_path / name, survey(tmp_path / "a.sgy", CUBE), "--inlines", "102:104", "--time-range", "8:")
    np.testing.assert_array_equal(part, CUBE[1:3, :, 2:])


def test_a_further_input_is_turned_to_the_first_ones_axes(tmp_path):
    keys = b"n1=10 d1=.004 n2=4 o2=106 d2=-2 label2=Inline n3=5 o3=300 d3=1 label3=Crossline data_format=native_float"
    turned = CUBE[::-1].transpose(1, 0, 2)
    (tmp_path / "a.rsf").write_bytes(keys + b"\x0c\x0c\x04" + turned.tobytes())
    np.testing.assert_array_equal(companion(survey(tmp_path / "b.sgy", CUBE), tmp_path / "a.rsf"), turned)
    part = companion(tmp_path / "a.rsf", tmp_path / "b.sgy", "--crosslines", "301:302", "--inlines", ":102")
    np.testing.assert_array_equal(part, CUBE[:2, 1:3])
