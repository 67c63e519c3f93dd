"""What a run from file to file is to do."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpufilt.engine import Estimate, FilterJob, Method
from gpufilt.engine.calls import job_for
from gpufilt.engine.pipeline import TileJob
from gpufilt.engine.sources import Stack
from gpufilt.engine.tiles import Tile
from gpufilt.io import Volume, make_record, read_provenance


@dataclass(frozen=True)
class Target:
    """An output file, and which result goes into it."""

    path: Path
    label: str  # for its record and for pictures
    output: int = 0  # among the method's outputs
    component: int | None = None  # of an output with a leading axis
    removed: bool = False  # the file gets the data minus the result
    like: Volume | None = None  # its geometry, headers and null value, if not the task's


@dataclass(frozen=True)
class FileTask:
    """A method, its inputs and its outputs. It can be pickled for workers that see the same files.

    Attributes
    ----------
    sources
        By the names of the method's inputs: volumes, `Stack`s of volumes, or small arrays such as one value a trace.
    like
        The geometry and headers of the outputs. If it is pre-stack, each gather is filtered as a section of its own.
    estimate
        Used in place of one made from the data.
    qc, save_estimate
        Where a picture and the estimate are to go.
    parameters
        What else the outputs are to record. The method's options and the sources are recorded anyway.
    """

    method: Method
    sources: Mapping[str, Any]
    like: Volume
    targets: tuple[Target, ...]
    estimate: Estimate | None = None
    qc: Path | None = None
    save_estimate: Path | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def data(self) -> Any:
        """The source of the first input."""
        return self.sources[self.method.inputs[0].name]

    @property
    def volumes(self) -> list[Volume]:
        """All that are read."""
        parts = (part for s in self.sources.values() for part in (s.parts if isinstance(s, Stack) else [s]))
        return [self.like, *(part for part in parts if isinstance(part, Volume))]

    def job(self, gather: int | None = None) -> FilterJob:
        """The job for the volume. Of pre-stack data it is that for one gather: by default a full, central one."""
        return job_for(self.method, self.sources, self.like.prestack, gather)

    def part(self, tile: Tile, estimate: Estimate | None) -> TileJob:
        """The work for a tile, which of pre-stack data is a gather. Its label is the box that it gives."""
        if not self.like.prestack:
            return TileJob(self.job(), tile, estimate, tile.core)
        return TileJob(self.job(tile.core[0].start), Tile(tile.core[1:], tile.core[1:]), estimate, tile.core)

    def identity(self) -> dict[str, Any]:
        """All that the results depend on, as JSON gives it back."""
        identity = {
            "filter": self.method.name,
            "options": self.method.recorded_options(),
            **self.parameters,
            "input": self.like.path,
            "fingerprints": {name: _fingerprint(source) for name, source in self.sources.items()},
        }
        if self.estimate is not None:
            identity["given_estimate"] = self.estimate.numbers
        elif self.like.prestack and self.save_estimate:
            identity["one_estimate"] = True
        parameters: dict[str, Any] = make_record(identity)["parameters"]
        return parameters

    def record(self, target: Target, estimate: Estimate | None) -> dict[str, Any]:
        """What a target says about its making."""
        return {**self.identity(), "result": target.label, "estimate": estimate and estimate.numbers}

    def made(self, target: Target) -> bool:
        """Whether the target exists, and was made from these inputs in this way."""
        found = read_provenance(target.path)
        return found is not None and same({**found["parameters"], "estimate": None}, self.record(target, None))


def same(a: Any, b: Any) -> bool:
    """Whether two pieces of JSON are equal, NaN included."""
    return json.dumps(a, sort_keys=True) == json.dumps(b, sort_keys=True)


def _fingerprint(source: Any) -> str:
    if hasattr(source, "fingerprint"):
        return str(source.fingerprint)
    return hashlib.sha256(np.ascontiguousarray(source).data).hexdigest()[:32]


Task = FileTask  # as earlier releases named it
