"""An output is whole or absent, and nothing else is harmed."""

import errno
import json
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from gpufilt.io import Volume, Writer, make_record, read, read_provenance, write
from gpufilt.io.text import write_text
from tests.io.builders import noise, survey

CUBE = noise(6, 7, 20)
every_format = pytest.mark.parametrize("suffix", [".sgy", ".su", ".rsf", ".H", ".npy", ".raw", ".zarr"])


@pytest.fixture
def volume(tmp_path):
    return read(survey(tmp_path / "in.sgy", CUBE, pick=np.random.default_rng(0).permutation(42)))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def load(path, **options):
    if path.suffix == ".zarr":
        pytest.importorskip("zarr")
    return read(path, shape=CUBE.shape if path.suffix == ".raw" else None, **options).data


@every_format
def test_boxes_in_any_order_give_the_same_bytes(tmp_path, volume, suffix, monkeypatch):
    monkeypatch.setattr("gpufilt.io.grids.zarr_store._CHUNK", 200)
    whole, tiled = tmp_path / "whole", tmp_path / "tiled"
    whole.mkdir(), tiled.mkdir()
    write(whole / f"out{suffix}", CUBE, like=volume)
    boxes = [np.s_[i : i + 4, j : j + 3, t : t + 7] for t in (14, 0, 7) for j in (3, 6, 0) for i in (4, 0)]
    with Writer(tiled / f"out{suffix}", volume) as writer, ThreadPoolExecutor(3) as pool:
        copy = pickle.loads(pickle.dumps(writer))
        list(pool.map(lambda box: copy.write(box, CUBE[box]), boxes))
        assert [path.name for path in tiled.iterdir()] == [f"out{suffix}.unfinished"]
        for unfinished in (writer.folder, *writer.folder.iterdir()):
            with pytest.raises(ValueError, match="unfinished"):
                read(unfinished)
        writer.publish()
    assert contents(tiled) == contents(whole)
    assert 0 <= sum(map(len, contents(tiled).values())) - writer.size <= (4000 if suffix in (".H", ".zarr") else 0)
    np.testing.assert_array_equal(load(tiled / f"out{suffix}"), CUBE)


KILLED = """
import os, signal, sys
from gpufilt.io import Writer, read
volume = read(sys.argv[1])
writers = [Writer(path, volume, resume=True, provenance={"time": 4}).open() for path in sys.argv[2:]]
for writer in writers:
    writer.write((slice(0, 3),), volume[:3])
    writer.flush()
print(flush=True)
sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and file locks")
def test_a_killed_writer_is_resumed_unless_something_changed(tmp_path, volume):
    outputs = [tmp_path / name for name in ("a.sgy", "a.H", "a.zarr", "changed.sgy")]
    command = [sys.executable, "-c", KILLED, volume.path, *outputs]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=root) as process:
        process.stdout.readline()
        with pytest.raises(OSError, match="another process is writing"):
            Writer(outputs[0], volume).open()
        process.send_signal(signal.SIGKILL)
    with Writer(outputs.pop(), volume, resume=True, provenance={"time": 5}) as writer:
        assert not writer.resumed
    for path in outputs:
        assert not path.exists()
        with Writer(path, volume, resume=True, provenance={"time": 4}) as writer:
            assert writer.resumed
            writer.write(np.s_[3:], CUBE[3:])
            writer.publish()
        np.testing.assert_array_equal(load(path), CUBE)


@every_format
def test_a_failure_at_any_rename_leaves_the_earlier_output(tmp_path, volume, suffix, monkeypatch):
    out = tmp_path / f"out{suffix}"
    write(out, CUBE, like=volume, provenance={"run": 1})
    before, replace = contents(tmp_path), os.replace
    with pytest.raises(FileExistsError, match="--overwrite"):
        write(out, -CUBE, like=volume)
    for failing in range(1, 6):
        calls = []

        def flaky(source, target, calls=calls, failing=failing):
            calls.append(target)
            if len(calls) == failing:
                raise KeyboardInterrupt
            replace(source, target)

        monkeypatch.setattr(os, "replace", flaky)
        try:
            write(out, -CUBE, like=volume, provenance={"run": 2}, overwrite=True)
            break
        except KeyboardInterrupt:
            assert contents(tmp_path) == before
    assert failing > 1
    assert contents(tmp_path).keys() == before.keys()
    assert read_provenance(out)["parameters"] == {"run": 2}
    np.testing.assert_array_equal(load(out), -CUBE)


def test_a_full_disk_is_found_first_and_harms_nothing_later(tmp_path, volume, monkeypatch):
    out = tmp_path / "out.sgy"
    write(out, CUBE, like=volume)
    before = contents(tmp_path)

    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("gpufilt.io.records.write_at", full)
    with pytest.raises(OSError, match=r"No space.*out\.sgy"):
        write(out, -CUBE, like=volume, overwrite=True)
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=1000))
    with pytest.raises(OSError, match="not enough disk space"):
        write(out, -CUBE, like=volume, overwrite=True)
    assert contents(tmp_path) == before


def test_the_input_is_never_replaced(tmp_path, volume):
    (tmp_path / "soft.sgy").symlink_to(volume.path)
    os.link(volume.path, tmp_path / "hard.sgy")
    (tmp_path / "a.rsf").write_text("n1=20 n2=7 n3=6 data_format=native_float in=b.H@")
    CUBE.tofile(tmp_path / "b.H@")
    before = contents(tmp_path)
    for name in ("in.sgy", "soft.sgy", "hard.sgy"):
        with pytest.raises(ValueError, match="would harm the input"):
            write(tmp_path / name, -CUBE, like=volume, overwrite=True)
    with pytest.raises(ValueError, match="would harm the input"):
        write(tmp_path / "b.H", read(tmp_path / "a.rsf"), overwrite=True)
    with pytest.raises(ValueError, match="would harm the input"):
        Writer(volume.path, Volume.blank(CUBE.shape), overwrite=True, inputs=[volume])
    with pytest.raises(ValueError, match="would harm an input"):
        write_text(tmp_path / "hard.sgy", "text", overwrite=True, inputs=[volume.path])
    assert contents(tmp_path) == before


@pytest.mark.parametrize("folder", ["out.zarr", "out.zarr.unfinished"])
def test_other_peoples_folders_are_left_alone(tmp_path, folder):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "thesis").write_text("years of work")
    with pytest.raises(FileExistsError):
        write(tmp_path / "out.zarr", CUBE, overwrite=True)
    assert contents(tmp_path) == {f"{folder}/thesis": b"years of work"}


@every_format
def test_nan_is_stored_as_the_null_value(tmp_path, suffix):
    data = np.where(CUBE > 1, np.nan, CUBE)
    volume = read(survey(tmp_path / "in.sgy", np.nan_to_num(data, nan=-999.25)), null=-999.25)
    np.testing.assert_array_equal(volume.data, data)
    write(tmp_path / f"out{suffix}", data, like=volume)
    np.testing.assert_array_equal(load(tmp_path / f"out{suffix}", null=-999.25), data)
    assert suffix == ".zarr" or (load(tmp_path / f"out{suffix}")[CUBE > 1] == -999.25).all()


def test_a_null_value_that_ibm_rounds_is_still_found(tmp_path):
    like = read(survey(tmp_path / "in.sgy", CUBE, binary={(3225, "h"): 1}))
    write(tmp_path / "out.sgy", np.where(CUBE > 1, np.nan, CUBE), like=like, null=-999.99)
    np.testing.assert_array_equal(np.isnan(read(tmp_path / "out.sgy", null=-999.99).data), CUBE > 1)


@every_format
def test_provenance_stays_text_and_belongs_to_its_file(tmp_path, suffix):
    out = tmp_path / f"out{suffix}"
    parameters = {"input": 'a" n1=3 in=x\n\x0c\x0c\x04 é %41 domain: depth', "sigma": (np.float32(1), 2)}
    assert read_provenance(out) is None
    write(out, CUBE, provenance=parameters, interval=4)
    assert read_provenance(out) == make_record(parameters)
    assert read_provenance(out)["parameters"]["input"] == parameters["input"]
    np.testing.assert_array_equal(load(out), CUBE)
    assert suffix != ".sgy" or read(out).unit == "ms"
    write(out, CUBE, overwrite=True)
    assert read_provenance(out) is None


def test_a_record_is_void_once_its_file_is_replaced_and_refused_if_newer(tmp_path):
    write(tmp_path / "a.npy", CUBE, provenance={})
    np.save(tmp_path / "a.npy", -CUBE)
    assert read_provenance(tmp_path / "a.npy") is None
    (tmp_path / "a.npy.gpufilt.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(ValueError, match="newer gpufilt"):
        read_provenance(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("name", "data", "options", "reason"),
    [
        ("out.sgy", CUBE[1:], {}, r"shape \(5, 7, 20\)"),
        ("out.sgy", CUBE.astype(float) * 1e300, {}, "too large for float32"),
        ("out.sgy", CUBE, {"interval": 2}, "come from the headers"),
        ("out.png", CUBE, {}, "cannot tell a format"),
        ("gone/out.sgy", CUBE, {}, "no such folder"),
    ],
)
def test_a_bad_call_leaves_nothing(tmp_path, volume, name, data, options, reason):
    with pytest.raises((ValueError, OSError), match=reason):
        write(tmp_path / name, data, like=volume, **options)
    assert list(tmp_path.iterdir()) == [volume.path]


@pytest.mark.parametrize("suffix", [".npy", ".rsf", ".sgy"])
def test_writing_beyond_2_to_the_31_samples(tmp_path, suffix, monkeypatch):
    """Sparse files of 9 GB."""
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=1 << 40))
    out, shape = tmp_path / f"out{suffix}", (15, 15, 10_000_000)
    with Writer(out, Volume.blank(shape)) as writer:
        writer.write(np.s_[:, :, :1], np.ones((15, 15, 1)))
        writer.write(np.s_[-1:, -1:, -3:], [[[1, 2, 3]]])
        writer.publish()
    assert out.stat().st_size > 4 * 2**31
    stored = np.fromfile(out, ">f4" if suffix == ".sgy" else "<f4", offset=out.stat().st_size - 12)
    assert stored.tolist() == read(out)[-1, -1, -3:].tolist() == [1, 2, 3]
