"""The packages that gpufilt is compared with: running them, and their recorded quality.

They need older versions of NumPy, and ITK an older Python, so they run in environments of their own, in the folder
named by GPUFILT_PEERS (default: .peers in the checkout). Some are GPL or for non-commercial use only; gpufilt itself
uses none of them.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.peers import transfer
from benchmarks.timing import ONE_THREAD, Timed

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
PYTHONS = {"main": "3.11", "itk": "3.9"}  # of each environment
IN_ITK_ENVIRONMENT = ("itk_diffusion", "bruges_kuwahara")

# RMS slope error, samples per trace, more than 5 samples from a fault, on the cases' models: the best peer (pyseistr).
SLOPE_ERROR = {"2d-clean": 0.032, "2d-white-0": 0.057, "3d-clean": 0.024, "3d-white-0": 0.053}
# SNR in dB over the clean faulted((320, 256), 0, faults=...) rebuilt from some of its traces, by (faults, traces kept).
# The random 30% is default_rng(0).choice(320, 96, replace=False).
INTERPOLATION_SNR = {
    (0, "every 4th"): {"spline": 12.5, "pyseistr": 22.2},
    (0, "every 8th"): {"spline": 4.0, "pyseistr": 4.5},
    (0, "random 30%"): {"spline": 11.6, "pyseistr": 21.4},
    (4, "every 4th"): {"spline": 11.4, "pyseistr": 13.4},
    (4, "every 8th"): {"spline": 4.1, "pyseistr": 4.5},
    (4, "random 30%"): {"spline": 9.9, "pyseistr": 14.0},
}


class PeerMissing(Exception):
    """The peer's environment has not been made."""


class Peer:
    """A function of `benchmarks.peers.adapters` with its options.

    Calling it with arrays runs it on one thread, in its own environment, and returns its result and CPU time.
    """

    def __init__(self, adapter: str, **options: Any) -> None:
        self.adapter, self.options = adapter, options

    def __call__(self, *arrays: Any) -> Timed:
        python = _python("itk" if self.adapter in IN_ITK_ENVIRONMENT else "main")
        if not python.exists():
            raise PeerMissing("run python -m benchmarks --install-peers")
        with tempfile.TemporaryDirectory() as folder:
            question, answer = Path(folder, "question"), Path(folder, "answer")
            transfer.save(question, (self.adapter, arrays, self.options))
            done = subprocess.run(
                [python, "-m", "benchmarks.peers.worker", question, answer],
                env={**os.environ, **ONE_THREAD, "PYTHONPATH": str(CHECKOUT)},
                stdout=subprocess.DEVNULL,  # some peers print from C
                stderr=subprocess.PIPE,
                text=True,
            )
            if done.returncode:
                raise RuntimeError(f"the peer {self.adapter} failed with status {done.returncode}:\n{done.stderr}")
            return Timed(*transfer.load(answer))


def scores() -> dict[str, dict[str, dict[str, Any]]]:
    """Denoising quality on `benchmarks.cases.cases(seed=0)`: {case: {peer: {"snr", "fault_snr", "params"}}}.

    Each peer was tuned against the truth for each case, by a coordinate search of up to 30 settings, so the scores
    flatter what a user would get. A longer search could raise them: read gaps under 0.5 dB as ties.
    `adapters.DENOISERS[peer](data, **params)` repeats one.
    """
    return json.loads((HERE / "scores.json").read_text())


def best(case: str, score: str = "snr") -> tuple[str, float]:
    """The best peer on a denoising case and its "snr" or "fault_snr"."""
    return max(((peer, row[score]) for peer, row in scores()[case].items()), key=lambda pair: pair[1])


def home() -> Path:
    return Path(os.environ.get("GPUFILT_PEERS") or CHECKOUT / ".peers").absolute()


def install() -> bool:
    """Make or complete the environments, and say whether all could be made. Needs a C compiler."""
    complete = True
    for name, version in PYTHONS.items():
        if not _python(name).exists():
            if not (base := _find_python(version)):
                print(f"The {name} environment needs Python {version}: put python{version} on PATH", file=sys.stderr)
                complete = False
                continue
            subprocess.run([base, "-m", "venv", home() / name], check=True)
        print(f"Installing peers in {home() / name}", flush=True)
        pip, requirements = [_python(name), "-m", "pip", "install", "--quiet"], HERE / f"requirements-{name}.txt"
        # Three peers come as source and compile against the NumPy that is already there.
        subprocess.run([*pip, "--constraint", requirements, "numpy", "setuptools", "wheel"], check=True)
        subprocess.run([*pip, "--no-build-isolation", "--requirement", requirements], check=True)
    return complete


def _python(environment: str) -> Path:
    return home() / environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def _find_python(version: str) -> str | None:
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    # pyenv's own copies come first: its shims are on PATH even for versions that are not selected.
    return next(map(str, pyenv.glob(f"versions/{version}.*/bin/python")), None) or shutil.which(f"python{version}")
