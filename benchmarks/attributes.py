"""Coherence, the median and Kuwahara's filter beside bruges and DIPlib; memory against the window's size."""

from functools import partial

import gpufilt as gf
from benchmarks.cases import volume
from benchmarks.peers import Peer


def run(report):
    data = volume(128)
    coherence_beside_bruges(report, data)
    _other_waveform_filters(report, data)
    _attribute_filters(report, data)
    _memory(report, volume(96))
    report.threads("coherence", gf.coherence, data)


def coherence_beside_bruges(report, data):
    # bruges has level windows and no Hilbert transform. It runs Python for each sample, at a rate that does not depend
    # on the volume's size, so it gets a corner.
    corner = data[:32, :32, :48].copy()
    for method, kind in (("energy-ratio", "gersztenkorn"), ("outer-product", "marfurt")):
        theirs = report.peer(Peer("bruges_coherence", kind=kind), corner)
        for steering, slopes in (("with its slopes", None), ("level", 0)):
            label = f"{method} 3x3x9, {steering}"
            seconds = report.speed(label, partial(gf.coherence, method=method, half_height=4, slopes=slopes), data)
            if theirs:
                ratio = theirs.seconds / corner.size / (seconds / data.size)
                note = f"peer {corner.size / theirs.seconds / 1e6:.3g} Mvoxel/s"
                report.figure(f"{label} / bruges", ratio, "x", at_least=100, note=note)


def _other_waveform_filters(report, data):
    report.speed("coherence 3x3x11, multispectral", partial(gf.coherence, method="multispectral"), data)
    report.speed("principal-component filter", gf.principal_component_filter, data)
    report.speed("spectral balancing", gf.balance_spectrum, data)


def _attribute_filters(report, data):
    # Our times include the slopes and reading along them; DIPlib's windows are level.
    median = partial(gf.dip_filter, method="median", window="square", half_height=2)
    report.speed("median 5x5x5", median, data, peer=Peer("diplib_median", size=5), at_least=10)
    report.speed("Kuwahara 5x5x5", gf.kuwahara, data, peer=Peer("diplib_kuwahara", size=5), at_least=1)
    report.speed("Kuwahara, adaptive", partial(gf.kuwahara, size=3, adaptive=True), data)
    report.speed("median of 13 traces", gf.dip_filter, data)
    report.speed("window statistics, 13 traces by 11 samples", gf.window_statistics, data)


def _memory(report, data):
    for label, call, small, large in (
        ("coherence", gf.coherence, {"radius": 1}, {"radius": 3}),
        ("median", gf.dip_filter, {"radius": 1}, {"radius": 4, "half_height": 4}),
        ("Kuwahara", gf.kuwahara, {"size": 3}, {"size": 7}),
    ):
        peak = report.memory(f"{label}, small window", partial(call, **small), data)
        report.memory(f"{label}, large window", partial(call, **large), data, at_most=1.1 * peak)
