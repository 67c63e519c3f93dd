"""`python -m benchmarks gpu`, rehearsed on the stand-in."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from benchmarks.__main__ import topics
from benchmarks.gpu import checks, command, document, inputs, supervisor
from benchmarks.gpu.rows import FAILED, NOT_REACHED, OK, Row, Settings
from benchmarks.gpu.stages import STAGES
from benchmarks.gpu.worker import MARK
from gpufilt.engine import METHODS, FilterJob, all_examples
from tests import emulator

pytestmark = pytest.mark.skipif(bool(emulator.unavailable()), reason=str(emulator.unavailable()))
SETTINGS = Settings(24, [], False, "")
# It runs the program that follows its options, as the real one does, and then racecheck reports a hazard.
SANITIZER = """#!/bin/sh
tool=$2
while [ "${1#--}" != "$1" ]; do shift 2; done
"$@"
[ "$tool" = memcheck ] && exit 0
echo "========= Warning: Race reported between Write access at gf_correlate"
exit 86
"""


def test_a_rehearsal_goes_on_past_failures_and_writes_one_report(tmp_path, monkeypatch, capsys):
    (tmp_path / "compute-sanitizer").write_text(SANITIZER)
    (tmp_path / "compute-sanitizer").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(supervisor, "WORKER", (sys.executable, "-m", "tests.gpu.planted_worker"))
    monkeypatch.setattr(supervisor, "thread_count", lambda: 1)
    path = tmp_path / "report.md"
    assert command.main(["--rehearse", "--filters", "structure-tensor", "--minutes", "60", "--report", str(path)]) == 1
    report = path.read_text("utf-8")

    assert "rehearsal" in capsys.readouterr().out and "No GPU was used" in report[:300]
    headings = [line for line in report.splitlines() if line.startswith("#")]
    assert [line for line in headings if "no GPU timing" not in line] == ["## Failures", "## Time of this run"]
    assert "0 met, 0 missed; 0 not reached" in report and "left out" not in report
    failed = dict(re.findall(r"^\*\*(.+?)\*\* \(.*?\): (.*)$", report, re.MULTILINE))
    assert failed.keys() == {*(f"structure-tensor-{n}" for n in range(3)), "separable"} | {
        "compute-sanitizer, structure-tensor-0"
    }
    assert r"illegal \| memory &lt;access&gt;" in failed["structure-tensor-0"]
    assert "SIGKILL" in failed["structure-tensor-1"] and "    ========= Warning: Race reported" in report
    for passed in ("structure-tensor-3", "gpufilt denoise, IBM floats, 12³", "diffusion step", "structure-tensor"):
        assert re.search(rf"^\| {passed} \|.* dB \| ok \|$", report, re.MULTILINE)
    for timed in (
        "cuFFT forward, batch axis outermost",
        "wiener_blend",
        "diffusion step, 24 bytes a voxel",
        "separable",
    ):
        assert re.search(rf"^\| {timed} \|( [\d.e,-]+ \|){{3}} \d+% \|", report, re.MULTILINE)
    assert "2,000 on an H100" in report and "with an empty kernel cache" in report


def test_without_a_gpu_it_says_so_and_writes_nothing(tmp_path):
    arguments = [sys.executable, "-m", "benchmarks", "gpu", "--report", str(tmp_path / "report.md")]
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(arguments, cwd=Path(__file__).parents[2], env=hidden, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.startswith("There is no GPU to use, so nothing was checked or timed")
    assert not os.listdir(tmp_path) and "gpu" not in topics()


@pytest.fixture
def first_task_hangs(monkeypatch):
    script = f"""import sys, time
for name in sys.argv[3:]:
    time.sleep(600 * (name == "a"))
    print('{MARK}{{"rows": [{{"name": "%s", "verdict": "ok"}}], "last": false}}' % name, flush=True)"""
    monkeypatch.setattr(supervisor, "WORKER", (sys.executable, "-S", "-c", script))
    monkeypatch.setitem(STAGES, "aims", STAGES["aims"]._replace(tasks=lambda _: dict.fromkeys("ab")))


@pytest.mark.parametrize(("pace", "seconds", "verdicts"), [(0.05, 600, [FAILED, OK]), (1, 0.3, [NOT_REACHED] * 2)])
def test_a_hung_task_is_stopped_and_so_is_a_late_stage(first_task_hangs, pace, seconds, verdicts):
    found = []
    supervisor.Supervisor(SETTINGS, pace).run("aims", time.monotonic() + seconds, found)
    assert [(row.name, row.verdict) for row in found] == list(zip("ab", verdicts, strict=True))


def test_the_stages_fit_in_eight_minutes_and_take_in_every_filter():
    assert sum(stage.seconds for stage in STAGES.values()) < 60 * command.MINUTES == 480
    labels = {check.label for check in all_examples()}
    assert all(STAGES[key].tasks(SETTINGS).keys() == labels for key in ("agreement", "memcheck", "kernels"))
    assert STAGES["filters"].tasks(SETTINGS).keys() == METHODS.keys()


def test_every_filter_and_example_can_be_made_large():
    for kind in METHODS.values():
        grown = [inputs.grown(case, inputs.shape_for(case, 16)) for case in kind.examples()]
        for case in (inputs.typical(kind, 16), *grown):
            assert FilterJob(case.method, case.arrays).shape in ((16, 16, 16), (64, 64))


def test_a_kernel_shows_its_worst_row_and_none_is_passed_over():
    rows = [Row("separable", {"n": str(n)}, OK, table=checks.KERNEL_TABLE, rank=n) for n in (130, 90, 120)]
    table = {row.name: row for row in document.tables({"agreement": rows}, SETTINGS)[checks.KERNEL_TABLE]}
    assert table["separable"].cells == {"n": "90"} and table["diffusion_step"].verdict == NOT_REACHED


@pytest.mark.parametrize("flags", ["--size 4", "--minutes nan", "--filters nothing", "--report earlier.md"])
def test_bad_options_are_refused_at_once(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("earlier.md").write_text("kept")
    with pytest.raises(SystemExit, match="2"):
        command.main(flags.split())
