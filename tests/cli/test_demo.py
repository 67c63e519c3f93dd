import argparse
import re
from pathlib import Path

import pytest

from gpufilt.cli import demo


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gpufilt-demo.png").write_text("mine")
    parser = argparse.ArgumentParser()
    demo.add_commands(parser.add_subparsers())
    return lambda *flags: demo.run(parser.parse_args(["demo", *flags]))


def test_the_demo_denoises_and_draws_without_replacing_a_file(run, capsys):
    run("--size", "40")
    printed = capsys.readouterr().out
    assert float(re.search(r"([-\d.]+) dB after", printed)[1]) > 6
    assert re.search("Backend: (cuda|cpu|numpy)", printed)
    assert Path("gpufilt-demo-2.png").read_bytes().startswith(b"\x89PNG")
    assert Path("gpufilt-demo.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--qc", "gpufilt-demo.png"), "--overwrite"),
        (("--qc", "absent/a.png"), "does not exist"),
        (("--qc", "survey.sgy"), r"\.png"),
        (("--size", "0"), "--size"),
    ],
)
def test_bad_options_name_the_cause(run, flags, message):
    with pytest.raises((ValueError, OSError), match=message):
        run(*flags)
