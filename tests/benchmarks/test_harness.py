import math
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import benchmarks
from benchmarks import peers
from benchmarks.__main__ import main
from benchmarks.cases import cases, score
from benchmarks.peers import Peer, adapters
from benchmarks.report import Report


@pytest.fixture(autouse=True)
def small_copy(monkeypatch):
    monkeypatch.setattr("benchmarks.report.COPY_SAMPLES", 2**20)


def test_a_new_module_is_a_topic_and_a_missed_target_fails(tmp_path, monkeypatch, capsys):
    (tmp_path / "trial.py").write_text(
        "def run(report):\n"
        "    report.figure('a', 2, at_least=1)\n"
        "    report.figure('b', 2, at_most=1)\n"
        "    report.figure('c', float('nan'), at_least=1)\n"
    )
    monkeypatch.setattr(benchmarks, "__path__", [*benchmarks.__path__, str(tmp_path)])
    assert main(["trial"]) == 1
    assert "1 met, 2 missed" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["nonsense"])
    assert "trial" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_counts_what_a_call_allocates():
    assert Report().memory("copy", np.copy, np.ones((128,) * 3, np.float32)) == pytest.approx(1, abs=0.3)


def test_a_missing_peer_is_not_a_met_target(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("GPUFILT_PEERS", str(tmp_path))
    report = Report(skip=["growth"])
    report.speed("sort", np.sort, np.ones((512, 512)), peer=Peer("scipy_median"), at_least=1)
    assert math.isnan(report.growth("sort", np.sort, at_least=1))
    assert (report.met, report.unmeasured) == (0, 2)
    assert "--install-peers" in capsys.readouterr().out


def test_arrays_reach_a_peer_and_come_back(monkeypatch):
    monkeypatch.setattr(peers, "_python", lambda environment: Path(sys.executable))
    data = np.random.default_rng(0).random((40, 50), np.float32)
    result = Peer("scipy_gaussian", sigma_x=np.float64(2), sigma_t=1)(data)
    np.testing.assert_array_equal(result.value, ndimage.gaussian_filter(data, (2, 1)))


def test_the_cases_give_the_recorded_scores():
    """If the models or the noise change, the peers' recorded quality no longer applies."""
    for name, model, data in cases():
        row = peers.scores()[name]["scipy-gaussian"]
        result = adapters.scipy_gaussian(data, **row["params"])
        assert score(model, result) == pytest.approx((row["snr"], row["fault_snr"]), abs=0.011)
        assert peers.best(name)[1] > row["snr"]
