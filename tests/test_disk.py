"""Every output is whole or absent, whoever else writes and whatever its name."""

import errno
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt import disk
from gpufilt.io import Volume, Writer
from gpufilt.plot.canvas import Picture

ONES = np.ones((4, 5, 6), np.float32)
WRITERS = {
    "a.txt": lambda name: disk.write_text(name, "new", overwrite=True),
    "a.json": lambda name: gf.Estimate("eced", 2, {}, {}).save(name),
    "a.png": lambda name: Picture(figsize=(1, 1)).savefig(name),
    "a.svg": lambda name: Picture(figsize=(1, 1)).savefig(Path(name)),
    "a.npy": lambda name: gf.write(name, ONES, overwrite=True),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_earlier_file(name, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path(name).write_text("earlier")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        WRITERS[name](name)
    assert os.listdir() == [name] and Path(name).read_text() == "earlier"
    WRITERS[name](name)
    assert os.listdir() == [name] and Path(name).read_bytes() != b"earlier"


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("start", ["~nobody at all", "x" * 230, "-::*?[$"])
def test_a_name_is_taken_as_it_is(name, start):
    WRITERS[name](start + name)
    assert os.listdir() == [start + name]


def test_a_picture_is_named_as_matplotlib_names_it():
    Picture(figsize=(1, 1)).savefig("plain")
    Picture(figsize=(1, 1)).savefig("other.dat", format="pdf")
    assert Path("plain.png").read_bytes()[1:4] == b"PNG" and Path("other.dat").read_bytes()[1:4] == b"PDF"


def test_a_title_may_be_a_name_that_is_not_utf8():
    figure = Picture(figsize=(2, 1))
    title = figure.suptitle(b"Tr\xf8ndelag".decode(errors="surrogateescape"))
    assert figure.png() and title.get_text() == "Tr\ufffdndelag"


def test_a_file_that_appears_meanwhile_is_kept():
    with pytest.raises(FileExistsError), disk.whole_file("a.txt") as file:
        file.write(b"second")
        Path("a.txt").write_text("first")
    assert os.listdir() == ["a.txt"] and Path("a.txt").read_text() == "first"


def test_nothing_is_written_into_an_input_that_is_a_folder():
    Path("in.zarr").mkdir()
    with pytest.raises(ValueError, match="would harm an input"):
        disk.write_text("in.zarr/qc.png", b"", inputs=["in.zarr"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs file locks")
def test_one_process_cannot_write_an_output_twice_at_once():
    with Writer("a.npy", Volume.blank(ONES.shape)) as writer:
        writer.write(None, ONES)
        with pytest.raises(OSError, match="another thread"):
            gf.write("a.npy", 2 * ONES)
        writer.publish()
    np.testing.assert_array_equal(np.load("a.npy"), ONES)


@pytest.mark.skipif(sys.platform == "win32", reason="needs file locks")
def test_racing_threads_publish_whole_files():
    errors, found = set(), set()

    def race(value):
        for _ in range(25):
            try:
                gf.write("a.npy", value * ONES, overwrite=True)
                found.add(len(np.unique(np.load("a.npy"))))
            except OSError as error:
                errors.add(str(error).split(" /")[0])

    threads = [threading.Thread(target=race, args=(value,)) for value in range(1, 5)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert found == {1} and errors <= {"another process is writing"}
