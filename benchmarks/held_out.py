"""`denoise` on cases that played no part in its design. Do not tune anything on them.

The peers' scores are recorded in peers/held_out.json. A case that is not there is measured and added, which takes the
peers' environments and up to five minutes.
"""

from __future__ import annotations

import itertools
import json
import runpy
import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import gpufilt as gf
from benchmarks import peers
from benchmarks.denoise import FIELD
from benchmarks.peers import Peer
from benchmarks.report import Report
from gpufilt.synthetic import Array, faulted, snr, unconformity

RECORD = peers.HERE / "held_out.json"
BENCH = FIELD.parents[1] / "bench"

Case = tuple[str, Array, Array, dict[str, list[Peer]]]  # its name, the truth, the data, and each peer's settings


def run(report: Report) -> None:
    if not BENCH.is_dir():
        print(f"  left out, since {BENCH} is absent")
        return
    leads = []
    for name, truth, data, rivals in _cases():
        if theirs := _recorded(report, name, truth, data, rivals):
            ours, (peer, best) = snr(truth, gf.denoise(data)), max(theirs.items(), key=lambda item: item[1])
            report.figure(name, ours, "dB", note=f"{peer} {best:.2f}")
            leads.append(ours - best)
    if leads:
        report.figure(f"mean lead over the best peer, {len(leads)} cases", np.mean(leads), "dB", at_least=0)
        report.figure("least lead", min(leads), "dB")


def _recorded(report: Report, name: str, truth: Array, data: Array, rivals: dict[str, list[Peer]]) -> dict[str, float]:
    """Each peer's best score on a case; nothing if one of them cannot run."""
    record = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    if name not in record:
        results = {peer: [report.peer(setting, data) for setting in settings] for peer, settings in rivals.items()}
        if not all(map(all, results.values())):
            return {}
        record[name] = {peer: round(max(snr(truth, r.value) for r in found), 2) for peer, found in results.items()}
        lines = ",\n".join(f"  {json.dumps(case)}: {json.dumps(scores)}" for case, scores in record.items())
        RECORD.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    return record[name]


def _cases() -> Iterator[Case]:
    """Quiet real surveys and new models, with the noise of migration added. Each peer is tuned against the truth."""
    with mock.patch.object(sys, "path", [str(BENCH), *sys.path]):
        with_noise = runpy.run_path(str(BENCH / "surveys.py"))["with_noise"]
    truths = (
        ("2d-real-tp", np.load(FIELD / "section_tp.npy")[20:340], "limited", 4),
        ("2d-real-f3-salt", np.load(FIELD / "section_f3_salt.npy")[300:620], "swings", 3),
        ("2d-real-volve", gf.read(FIELD / "line_volve_arbitrary.sgy")[:, 480:736], "smooth", 4),
        ("2d-real-penobscot", gf.read(FIELD / "line_penobscot_xl1155.sgy")[140:460, 200:456], "limited", 2),
        ("2d-sigmoid", np.load(FIELD / "synthetic_sigmoid.npy"), "swings", 3),
        ("2d-unconformity", unconformity((320, 256), 103).clean, "smooth", 3),
        ("3d-real-petrel", gf.read(FIELD / "cube_petrel_76x181x268.sgy")[10:58, 130:178, 90:154], "limited", 3),
        ("3d-real-smallfaults", np.load(FIELD / "cube_smallfaults_100x100x100.npy")[26:74, 26:74, 18:82], "smooth", 4),
        ("3d-faulted", faulted((48, 48, 64), 104, faults=2).clean, "swings", 3),
        ("3d-unconformity", unconformity((48, 48, 64), 105, faults=1).clean, "footprint", 8),
    )
    for seed, (name, truth, kind, level) in enumerate(truths, 200):
        truth = ((truth - truth.mean()) / truth.std()).astype(np.float32)
        data = with_noise(truth, level, kind, seed)
        yield f"{name}-{kind}-{level}", truth, data, _settings(data - truth)


def _settings(noise: Array) -> dict[str, list[Peer]]:
    """BM3D and BM4D are told the noise's level and, in half of the trials, its peak frequency."""
    power = (np.abs(np.fft.rfft(noise)) ** 2).reshape(-1, noise.shape[-1] // 2 + 1).mean(axis=0)
    peak = float(power @ np.fft.rfftfreq(noise.shape[-1]) / power.sum())
    levels = float(noise.std()) * np.array((1, 1.5, 2.2, 3.2) if noise.ndim == 2 else (1.2, 2, 3.2))
    return {
        "scipy-gaussian": _grid("scipy_gaussian", sigma_x=(0.7, 1, 1.5, 2, 3), sigma_t=(0, 0.5, 0.8)),
        "pyseistr": _grid("pyseistr_mean", radius=(1, 2, 3, 5), rect_t=(40,), rect_x=(10, 20)),
        "bm3d/bm4d": _grid("block_matching", sigma=levels.tolist(), band=(None, peak)),
    }


def _grid(adapter: str, **values: Any) -> list[Peer]:
    return [Peer(adapter, **dict(zip(values, row, strict=True))) for row in itertools.product(*values.values())]
