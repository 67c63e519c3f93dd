"""`gpufilt view` on a SEG-Y file of 4 GB: its memory, a new inline, and the first preview of `denoise`.

The explorer runs as a process of its own on two threads, and is timed by the wall clock, so this needs two idle cores.
The file is in the page cache, and the kernels are compiled beforehand. It is written to the temporary folder (TMPDIR).
"""

from __future__ import annotations

import json
import os
import re
import shutil
import signal
import statistics
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpufilt as gf
from benchmarks.report import Report
from gpufilt import synthetic
from gpufilt.io import Writer

SHAPE = (1000, 1000, 1000)
ZOOMED = [401, 600, 1600, 2396]  # 200 crosslines and 200 samples
_BLOCK = (50, 125, 250)  # that is mirrored to fill the file
# `denoise` has a quicker way for noise that traces do not share, and runs its network on noise that they do.
NOISES = {"random noise": 0, "shared noise": 1.5}  # the traces over which the noise is smoothed

# In the page: the milliseconds from a key press until the frame after the one in which the next inline is drawn.
_STEP = """() => new Promise((resolve) => {
  const start = performance.now();
  const painted = () => requestAnimationFrame(() => requestAnimationFrame(() => resolve(performance.now() - start)));
  const observer = new MutationObserver(() => { observer.disconnect(); painted(); });
  observer.observe(document.querySelector("#panels > div"), {attributeFilter: ["aria-label"]});
  document.body.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}));
})"""


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float  # of the server's threads together
    facts: dict[str, Any]


class Explorer:
    """A running `gpufilt view`."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdout
        self.address, self._status = process.stdout.readline().strip(), Path(f"/proc/{process.pid}")

    def ask(self, route: str, **request: Any) -> Timing:
        address = f"{self.address.replace('?token=', '')}/api/{route}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        start, cpu = time.perf_counter(), self._cpu_seconds()
        with opener.open(address, json.dumps(request).encode()) as response:
            body = response.read()
        facts = json.loads(body[4 : 4 + struct.unpack_from("<I", body)[0]])
        return Timing(time.perf_counter() - start, self._cpu_seconds() - cpu, facts)

    def peak_gigabytes(self) -> float:
        return 1024e-9 * int(re.findall(r"VmHWM:\s*(\d+)", (self._status / "status").read_text())[0])

    def _cpu_seconds(self) -> float:
        fields = (self._status / "stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def explorer(path: Path) -> Iterator[Explorer]:
    command = [sys.executable, "-m", "gpufilt", "view", str(path), "--no-browser"]
    environment = {**os.environ, "GPUFILT_THREADS": "2"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=environment) as p:
        try:
            yield Explorer(p)
        finally:
            p.send_signal(signal.SIGINT)


def write_survey(path: Path, smoothing: float) -> None:
    """Faulted layers at a signal-to-noise ratio of 6 dB."""
    from scipy import ndimage

    clean = synthetic.faulted(_BLOCK).clean
    noise = ndimage.gaussian_filter(synthetic.noisy(clean, 0, "band") - clean, (smoothing, smoothing, 0))
    block = (clean + noise * (0.5 * clean.std() / noise.std())).astype(np.float32)
    gf.denoise(block[:32, :64, :128])  # compiles the kernels
    lines = np.pad(block, [(0, 0), *((0, n - m) for n, m in zip(SHAPE[1:], _BLOCK[1:], strict=True))], "symmetric")
    like = gf.Volume.from_array(np.broadcast_to(np.float32(0), SHAPE), interval="4 ms")
    with Writer(path, like, overwrite=True) as writer:
        for turn, first in enumerate(range(0, SHAPE[0], len(lines))):
            writer.write((slice(first, first + len(lines)),), lines[:: (-1) ** turn])
        writer.publish()


def run(report: Report) -> None:
    if sys.platform != "linux":
        report.leave_out("the explorer", "needs Linux")
        return
    with tempfile.TemporaryDirectory() as folder:
        for noise, smoothing in NOISES.items():
            write_survey(path := Path(folder, "survey.sgy"), smoothing)
            with explorer(path) as running:
                running.ask("survey")
                _preview(report, running, noise)
                if not smoothing:
                    _browse(report, running, path)
                report.figure(f"peak memory, {noise}", running.peak_gigabytes(), "GB", at_most=1)


def _browse(report: Report, running: Explorer, path: Path) -> None:
    def median(label: str, axis: int, indices: range, at_most: float | None = None) -> None:
        timings = [running.ask("frame", axis=axis, index=index, pixels=1350) for index in indices]
        note = f"wall time, median of {len(timings)}; {statistics.mean(t.cpu_seconds for t in timings):.3g} s of CPU"
        report.figure(label, statistics.median(t.seconds for t in timings), "s", at_most=at_most, note=note)

    report.figure("size of the file", path.stat().st_size / 1e9, "GB")
    median("a new inline, from the server", 0, range(10, 1000, 110), at_most=0.2)
    median("a new crossline, from the server", 1, range(10, 1000, 110))
    median("a new time slice, thinned, from the server", 2, range(100, 1000, 300))
    timing = running.ask("frame", axis=2, index=500, pixels=1350, thorough=True)
    report.figure("a time slice of every trace", timing.seconds, "s", note=f"{timing.cpu_seconds:.3g} s of CPU")
    timing = running.ask("preview", axis=0, index=500, steps=[{"filter": "eced"}], patient=True)
    report.figure("a preview of eced on a whole inline", timing.seconds, "s", note=f"{timing.cpu_seconds:.3g} s of CPU")
    label = "a new inline, from the key to the screen"
    if not (chromium := shutil.which("chromium")):
        report.leave_out(label, "needs Chromium")
        return
    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(viewport={"width": 1500, "height": 860})
        page.goto(running.address)
        expect(page.locator("body")).to_have_attribute("aria-busy", "false", timeout=60_000)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        seconds = statistics.median(page.evaluate(_STEP) for _ in range(9)) / 1000
        spent = {metric["name"]: metric["value"] for metric in tools.send("Performance.getMetrics")["metrics"]}
    note = f"wall time, median of 9, in Chromium without a GPU; {spent['TaskDuration'] / 9:.3g} s of CPU in the page"
    report.figure(label, seconds, "s", at_most=0.2, note=note)


def _preview(report: Report, running: Explorer, noise: str) -> None:
    def preview(label: str, index: int, at_most: float | None = None, **options: Any) -> None:
        timing = running.ask("preview", axis=0, index=index, window=ZOOMED, steps=[{"filter": "denoise", **options}])
        assert (timing.facts["columns"]["size"], timing.facts["rows"]["size"]) == (200, 200)
        note = f"wall time; {timing.cpu_seconds:.3g} s of CPU"
        report.figure(f"{label}, {noise}", timing.seconds, "s", at_most=at_most, note=note)

    preview("first denoise preview of 200 x 200", 500, at_most=3)
    # The page makes the estimate as soon as it opens, so a user who looks around first waits only for this.
    preview("another, with the estimate made", 500, strength=1.5)
    preview("and then the next inline", 501, strength=1.5)
