"""A run that is cut short harms nothing, and the same command finishes it with the same bytes."""

import errno
import itertools
import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.batch.journal import Journal
from gpufilt.engine import FilterJob
from gpufilt.io import Writer
from gpufilt.synthetic import snr
from tests.cli.running import listing, start
from tests.io import builders

LINE = "eced in.sgy out.sgy --tile 12,16,48 --noise noise.npy"
JOURNAL = Path("out.sgy.unfinished/journal")


@pytest.fixture
def calm(gpufilt, cube):
    """The files after an undisturbed run, which are then removed."""
    gpufilt(LINE)
    files = listing()
    for name in files.keys() - {"in.sgy"}:
        os.remove(name)
    return files


@pytest.fixture
def failing(gpufilt, monkeypatch):
    """Runs a line in which call number `at` of a method raises."""

    def run(line=LINE, owner=FilterJob, name="compute", at=2, error=KeyboardInterrupt, code=130):
        calls, original = itertools.count(), getattr(owner, name)

        def fail(*arguments, **options):
            if next(calls) >= at:
                raise error
            return original(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(owner, name, fail)
            return gpufilt(line, code=code)

    return run


def test_ctrl_c_then_resume(gpufilt, calm, failing):
    assert "the same command resumes it" in failing().err
    assert not Path("out.sgy").exists()
    assert "unfinished" in gpufilt("info out.sgy.unfinished/samples", code=1).err
    assert "resuming: 2 of 4 tiles" in failing(at=1).err
    assert "resuming: 3 of 4 tiles" in failing(at=1, code=0).err  # so no tile was computed twice
    assert listing() == calm


def test_a_full_disk_then_resume(gpufilt, calm, failing):
    full = OSError(errno.ENOSPC, "No space left on device")
    assert "No space left" in failing(owner=Writer, name="write", at=5, error=full, code=1).err
    assert "resuming: 2 of 4" in gpufilt(LINE).err
    assert listing() == calm


@pytest.mark.parametrize(("name", "at"), [("publish", 0), ("publish", 1), ("discard", 0), ("discard", 1)])
def test_a_stop_while_publishing(gpufilt, calm, failing, name, at):
    failing(owner=Writer, name=name, at=at)
    failing(at=0, code=0)
    assert listing() == calm


def test_an_earlier_output_stays_whole(gpufilt, calm, failing):
    Path("out.sgy").write_text("earlier work")
    failing(f"{LINE} --overwrite")
    assert Path("out.sgy").read_text() == "earlier work"
    gpufilt(f"{LINE} --overwrite")
    assert listing() == calm


def test_a_changed_option_or_input_starts_afresh(gpufilt, cube, failing):
    failing()
    assert "starting afresh" in failing(f"{LINE} --time 2").err
    builders.survey(Path("in.sgy"), -cube)
    assert "starting afresh" in gpufilt(f"{LINE} --time 2").err
    assert snr(gf.eced(-cube, time=2), gf.read("out.sgy").data) > 60


def test_an_output_that_missed_some_tiles_is_not_trusted(gpufilt, calm, failing):
    failing(at=1)
    assert "resuming" in failing(LINE.removesuffix(" --noise noise.npy")).err
    assert "starting afresh" in gpufilt(LINE).err
    assert listing() == calm


def test_other_tiles_take_up_the_work(gpufilt, cube, failing):
    failing()
    assert "resuming: 3 of 7" in gpufilt(f"{LINE} --tile 12,10,48").err
    assert snr(gf.eced(cube), gf.read("out.sgy").data) > 60


def test_the_picture_of_a_resumed_run_is_whole(gpufilt, small_cube, failing):
    np.save("in.npy", small_cube[0])
    gpufilt("eced in.npy calm.npy --tile 16,48 --qc calm.png")
    failing("eced in.npy out.npy --tile 16,48")
    assert "resuming" in gpufilt("eced in.npy out.npy --tile 16,48 --qc qc.png").err
    assert Path("qc.png").read_bytes() == Path("calm.png").read_bytes()


def test_a_cut_off_journal_line_is_ignored_and_a_newer_journal_refused(gpufilt, calm, failing):
    failing()
    header, *boxes = JOURNAL.read_text().splitlines()
    JOURNAL.write_text(json.dumps({**json.loads(header), "format": 2}))
    assert "newer gpufilt" in gpufilt(LINE, code=1).err
    JOURNAL.write_text("\n".join([header, *boxes])[:-1])
    assert len(Journal.read(JOURNAL.parent).boxes) == 1
    gpufilt(LINE)
    assert listing() == calm


# Sends itself a signal at the n-th time that it waits for the disk or renames.
SIGNALLED = """
import itertools, os, sys
from gpufilt.cli.main import main
calls = itertools.count()
def counted(function):
    def call(*arguments):
        if next(calls) == {at}:
            os.kill(os.getpid(), {number})
        return function(*arguments)
    return call
os.fsync, os.replace = counted(os.fsync), counted(os.replace)
sys.exit(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("name", "at"), [*(("SIGKILL", at) for at in (1, 13, 25, 29)), ("SIGTERM", 14)])
def test_a_signal_then_resume(gpufilt, calm, name, at):
    child = start(LINE, SIGNALLED.format(at=at, number=int(getattr(signal, name))))
    assert "Traceback" not in child.communicate()[1]
    assert child.returncode in ((143,) if name == "SIGTERM" else (-9, 0))
    for output in ("in.sgy", "out.sgy", "noise.npy"):
        assert not Path(output).exists() or Path(output).read_bytes() == calm[output]
    if child.returncode:
        gpufilt(LINE)
    assert listing() == calm


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_bounds_the_whole_process(gpufilt, small_cube):
    gf.eced(small_cube)  # compiled
    np.save("in.npy", np.tile(small_cube, (10, 3, 6)))  # whole, it would take over 300 MB
    script = "from gpufilt.cli.main import main; assert main() == 0; print(open('/proc/self/status').read())"
    out, err = start("eced in.npy out.sgy --noise noise.npy --memory 200M", script).communicate()
    assert "tiles" in err and 120 < int(out.split("VmHWM:")[1].split()[0]) / 1024 < 200


def first_release(journal):
    """The text of a journal as it was before its lines had checksums."""
    header, *lines = map(json.loads, journal.splitlines())
    del header["checksum"]
    header["estimate"].pop("checksum", None)
    return "\n".join(map(json.dumps, [header, *(line["box"] for line in lines)]))


def test_a_journal_without_checksums_is_resumed(gpufilt, calm, failing):
    failing()
    JOURNAL.write_text(first_release(JOURNAL.read_text()))
    assert "resuming: 2 of 4" in gpufilt(LINE).err
    assert listing() == calm


@pytest.mark.parametrize("form", [str, first_release])
@pytest.mark.parametrize(
    ("sound", "damaged"),
    [
        ("[0, 16], [0", "[0, 56], [0"),
        ("[16, 32], [0, 48]", '[16, "32"], [0]'),
        ('"small"', '"smalm"'),
        ('"edges": [[0, 12]', '"edges": [[0, 11]'),
        ('"edges": [[0, 12]', '"edges": [[0, [12]]'),
        ('"contrast_over_local_rms": 0', '"contrast_over_local_rms": 8'),
        ('"numbers"', '"numberz"'),
    ],
)
def test_a_damaged_journal_changes_no_byte(gpufilt, calm, failing, form, sound, damaged):
    failing()
    text = form(JOURNAL.read_text())
    assert sound in text
    JOURNAL.write_text(text.replace(sound, damaged))
    gpufilt(LINE)
    assert listing() == calm


# Sends itself a signal when a module is first imported, and turns what that raises into another error, as NumPy does.
WHILE_IMPORTING = """
import os, signal, sys, time
from gpufilt.cli.main import main
signal.signal({number}, signal.default_int_handler)
class Finder:
    def find_spec(self, name, *rest):
        if name == {module!r}:
            sys.meta_path.remove(self)
            try:
                os.kill(os.getpid(), {number})
                time.sleep(0.01)
            except KeyboardInterrupt:
                raise RuntimeError("wrongly installed") from None
sys.meta_path.insert(0, Finder())
sys.exit(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("name", "module"), [("SIGINT", "numpy"), ("SIGHUP", "matplotlib")])
def test_a_signal_while_a_library_loads(gpufilt, cube, name, module):
    number = int(getattr(signal, name))
    child = start("eced in.sgy out.sgy --qc qc.png --quiet", WHILE_IMPORTING.format(number=number, module=module))
    said = [line for line in child.communicate()[1].splitlines() if "compiling kernels" not in line]
    assert (said, child.returncode) == (["gpufilt: interrupted"], 128 + number)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_standard_output(gpufilt, cube):
    script = "import os, sys, gpufilt.cli.main as m; os.dup2(os.open('/dev/full', os.O_WRONLY), 1); sys.exit(m.main())"
    child = start("info in.sgy", script)
    assert (child.communicate()[1], child.returncode) == ("gpufilt: error: No space left on device\n", 1)
