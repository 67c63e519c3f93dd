"""What a run from file to file is to do."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from gpufilt.backends import Backend
from gpufilt.engine import Box, Estimate, Method, Output
from gpufilt.engine.calls import Result, job_for, placed
from gpufilt.engine.pipeline import Report, TiledJob, TileJob
from gpufilt.engine.recipes.chain import finer, scale_of
from gpufilt.engine.sources import Stack
from gpufilt.engine.tiles import Tile
from gpufilt.io import Volume, make_record, read_provenance
from gpufilt.io.formats import SUFFIXES
from gpufilt.io.history import with_null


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
    drawn: ClassVar[bool] = True  # whether slices of the results are kept for the picture

    @property
    def data(self) -> Any:
        """The source of the first input."""
        return self.sources[self.method.inputs[0].name]

    @property
    def volumes(self) -> list[Volume]:
        """All that are read."""
        parts = (part for s in self.sources.values() for part in (s.parts if isinstance(s, Stack) else [s]))
        return [self.like, *(part for part in parts if isinstance(part, Volume))]

    def job(self, gather: int | None = None) -> TiledJob:
        """The job for the volume. Of pre-stack data it is that for one gather: by default a full, central one."""
        return job_for(self.method, self.sources, self.like.prestack, gather)

    def settle(self, backend: Backend, report: Report | None = None, keep: bool = False) -> Estimate:
        """The estimate. That of several steps may compute the first ones whole, and is then urged to by `keep`."""
        return self.job().settle(backend, self.estimate)

    def keeps(self) -> bool:
        """Whether `settle` has left results in this task, which its tiles need not compute again."""
        return False

    def forget(self) -> None:
        """Free those results."""

    def save(self, estimate: Estimate, path: Path) -> None:
        """Write the estimate to a file."""
        placed(estimate, self.like.geometry).save(path)

    def box_in(self, target: Target, box: Box) -> Box:
        """Where the result of a box lies in a target, whose grid may be finer."""
        return finer(box, self.like.shape, scale_of((target.like or self.like).shape, self.like.shape))

    def part(self, tile: Tile, estimate: Estimate | None) -> TileJob:
        """The work for a tile, which of pre-stack data is a gather. Its label is the box that it gives."""
        if not self.like.prestack:
            return TileJob(self.job(), tile, estimate, tile.core)
        return TileJob(self.job(tile.core[0].start), Tile(tile.core[1:], tile.core[1:]), estimate, tile.core)

    def what(self) -> Mapping[str, Any]:
        """The part of the `identity` that says what is computed."""
        return {"filter": self.method.name, "options": self.method.recorded_options()}

    def identity(self) -> dict[str, Any]:
        """All that the results depend on, as JSON gives it back."""
        identity = {
            **self.what(),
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


def targets_at(path: Path, results: Iterable[Result], outputs: Sequence[Output]) -> list[Target]:
    """The first result of a filter goes to `path`, and the others beside it, as in out_dip.sgy."""
    targets: list[Target] = []
    results = list(results)
    for label, number, component, like in results:
        named = component is not None and (results[0].output == results[-1].output or outputs[number].parts)
        ending = label.removeprefix(f"{outputs[number].name} ") if named else label
        place = beside(path, ending.replace(" ", "_")) if targets else path
        targets.append(Target(place, label, number, component, like=with_null(like, SUFFIXES.get(path.suffix.lower()))))
    return targets


def beside(path: Path, ending: str) -> Path:
    """The name of a further output: out.sgy and "dip" give out_dip.sgy."""
    return path.with_name(f"{path.stem}_{ending}{path.suffix}")


def same(a: Any, b: Any) -> bool:
    """Whether two pieces of JSON are equal, NaN included."""
    return json.dumps(a, sort_keys=True) == json.dumps(b, sort_keys=True)


def _fingerprint(source: Any) -> str:
    if hasattr(source, "fingerprint"):
        return str(source.fingerprint)
    return hashlib.sha256(np.ascontiguousarray(source).data).hexdigest()[:32]


Task = FileTask  # as earlier releases named it
