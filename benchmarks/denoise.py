"""`denoise` with no options on random noise, against peers that were tuned on the truth."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gpufilt as gf
from benchmarks import cases, peers
from benchmarks.peers import Peer
from benchmarks.report import TENFOLD, Report
from gpufilt.synthetic import Array, Model, faded, faulted, noisy, snr, unconformity

FIELD = Path(__file__).resolve().parents[2] / "shared" / "data" / "field"
TIE = 0.5  # dB
SECTION, VOLUME = (256, 192), (48, 48, 64)


def run(report: Report) -> None:
    ten_cases(report)
    no_harm(report)
    other_geology(report)
    field_data(report)
    data = noisy(faulted(cases.SHAPES["3d"][0], faults=2).clean, 0)
    report.speed("denoise, 72 x 64 x 128", gf.denoise, data, peer=Peer("block_matching", sigma=1.15), at_least=100)
    report.memory("denoise", gf.denoise, cases.volume(128), at_most=10)
    report.growth("denoise", gf.denoise, sizes=TENFOLD, at_least=10 / 11)
    report.threads("denoise", gf.denoise, cases.volume(128))


def ten_cases(report: Report) -> None:
    """Against the recorded scores of the best peer on each case."""
    leads = []
    for name, model, data in cases.cases():
        ours, (peer, best) = cases.score(model, gf.denoise(data)), peers.best(name)
        at_faults = peers.best(name, "fault_snr")[1]
        note = f"{peer} {best:.2f}; near faults {ours[1]:.2f} against {at_faults:.2f}"
        report.figure(name, ours[0], "dB", at_least=best - TIE, note=note)
        leads.append((ours[0] - best, ours[1] - at_faults))
    overall, near_faults = np.mean(leads, axis=0)
    report.figure("mean lead over the best peer", overall, "dB", at_least=1.9)
    report.figure("mean lead near faults", near_faults, "dB", at_least=0)


def no_harm(report: Report) -> None:
    for label, (shape, faults) in cases.SHAPES.items():
        for fold in (2, 0.5):
            clean = faulted(shape, 31, fold=fold, faults=faults).clean
            report.figure(f"{label} clean, RMS slope {fold}", snr(clean, gf.denoise(clean)), "dB", at_least=30)
        report.figure(f"{label} from 30 dB", snr(clean, gf.denoise(noisy(clean, 30))), "dB", at_least=30)
        peaks = abs(clean) > 1.5
        kept = np.mean(gf.denoise(noisy(clean, 10))[peaks] / clean[peaks])
        report.figure(f"{label} reflector amplitude kept from 10 dB", 100 * kept, "%", at_least=97, at_most=103)


def other_geology(report: Report) -> None:
    """Unseen models from 5 dB. BM3D gets the noise's true level, and ITK's EED a setting tuned on the ten cases."""
    for name, model in _models():
        data = noisy(model.clean, 5, seed=7)
        eed = Peer("itk_diffusion", **peers.scores()[f"{data.ndim}d-varying-3"]["itk-eed"]["params"])
        _against(report, f"{data.ndim}d {name}", model.clean, data, [_block_matching(model.clean, data), eed])


def field_data(report: Report) -> None:
    """Field sections with added noise. The truth keeps the section's own noise, so removing that counts as an error."""
    for name in ("f3", "teapot", "campos", "costarica"):
        if not (path := FIELD / f"section_{name}.npy").is_file():
            print(f"  {name}: left out, since {path} is absent")
            continue
        section = np.load(path)[-SECTION[0] :, -SECTION[1] :]
        section = section / section.std()
        data = noisy(section, 3)
        _against(report, f"{name} from 3 dB", section, data, [_block_matching(section, data)])


def _models() -> Iterator[tuple[str, Model]]:
    yield "low frequency", faulted(SECTION, 41, frequency=0.05, faults=3)
    yield "high frequency", faulted(SECTION, 42, frequency=0.18, faults=3)
    yield "steep", faulted(SECTION, 43, fold=1.3, faults=3)
    yield "unconformity", unconformity(SECTION, 44)
    yield "fading", faded(faulted(SECTION, 45, faults=3))
    yield "steep, high frequency", faulted(VOLUME, 46, frequency=0.15, fold=1, faults=1)
    yield "fading unconformity", faded(unconformity(VOLUME, 47, faults=1))


def _block_matching(clean: Array, data: Array) -> Peer:
    return Peer("block_matching", sigma=1.15 * float(np.std(data - clean)))  # the factor that tuning finds


def _against(report: Report, label: str, clean: Array, data: Array, rivals: list[Peer]) -> None:
    theirs = {peer.adapter: snr(clean, found.value) for peer in rivals if (found := report.peer(peer, data))}
    note = ", ".join(f"{name} {score:.2f}" for name, score in theirs.items())
    target = max(theirs.values()) - TIE if theirs else None
    report.figure(label, snr(clean, gf.denoise(data)), "dB", at_least=target, note=note)
