"""gpufilt beside its peers, in one run on one machine.

    python -m benchmarks --install-peers           once: the peers' own environments
    python -m benchmarks                           every topic
    python -m benchmarks gpu                       on a machine with a GPU: check it, time it, and write a report
    python -m benchmarks diffusion --skip growth   one topic, without the 512³ runs

To add a topic, put a module with a function ``run(report)`` in this folder. It is found by itself::

    from functools import partial

    import gpufilt as gf
    from benchmarks.cases import volume
    from benchmarks.peers import Peer

    def run(report):
        data, eced = volume(128), partial(gf.eced, time=4)
        report.speed("ECED", eced, data, peer=Peer("itk_diffusion", kind="EED", time=4), at_least=40)
        report.threads("ECED", eced, data, at_least=1.7)
        report.memory("ECED", eced, data, at_most=12)
        report.growth("ECED", eced, at_least=0.8)
        report.figure("ECED, largest output", abs(eced(data)).max())

`threads` and `memory` run the call in a fresh process, so it must be a module's function or a `partial` of one, not a
lambda. See `benchmarks.report.Report` for the measurements, `benchmarks.cases` for data and scores, and
`benchmarks.peers` for running a peer and for the peers' recorded quality.
"""
