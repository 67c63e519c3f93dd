"""What a volume holds and how it was made: as its record stores that, and as its formats show it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpufilt.io.provenance import Provenance
from gpufilt.io.volume import Volume

NULL = -999.25
_ON_FAULTS = ("fault dip", "fault azimuth", "fault throw")
# The inputs of the first release's filters that are the data itself, or follow from it.
_OF_THE_DATA = ("data", "attribute", "coherence", "probability", "signal", "a", "numerator", "known", "where")
_HOLD_NAN = ("npy", "zarr")  # interpretation packages, which read the other formats, want a number for a null


def described(volume: Volume) -> dict[str, Any]:
    """The keys that a volume adds to the record of its file."""
    holds = {"holds": {"name": volume.name, "unit": volume.value_unit}} if volume.name else {}
    return holds | ({"history": list(volume.history)} if volume.history else {})


def with_record(volume: Volume, record: Provenance | None) -> Volume:
    """The volume with the name, the unit and the history that the record of its file gives."""
    if record is None:
        return volume
    holds, steps, made = record.get("holds"), record.get("history"), record["parameters"]
    if steps is None and "filter" in made:  # the first release recorded the last step alone
        function = {"faults": "detect_faults"}.get(str(made["filter"]), str(made["filter"]).replace("-", "_"))
        options, read = made.get("options"), made.get("fingerprints")
        arranging = {name: made[name] for name in ("factor", "max_gap") if name in made}
        step: dict[str, Any] = {
            "filter": function,
            "options": options | arranging if isinstance(options, dict) else None,
        }
        step |= {
            "in_samples": options,
            "result": made.get("result"),
            "between": bool(made.get("top") or made.get("base")),
        }
        step |= {"estimate": "given_estimate" in made}
        steps = [
            step | {"inputs": [name for name in read if name not in _OF_THE_DATA] if isinstance(read, dict) else []}
        ]
    if isinstance(holds, dict):
        volume = replace(volume, name=str(holds.get("name", "")), value_unit=str(holds.get("unit", "")))
    return replace(volume, history=tuple(steps)) if isinstance(steps, list) and all(map(_is_step, steps)) else volume


def with_null(volume: Volume, format: str | None) -> Volume:
    """The volume with a null value if it holds a measure that is null wherever there is no fault."""
    lacks = volume.name in _ON_FAULTS and volume.null is None and format not in _HOLD_NAN
    return replace(volume, null=NULL) if lacks else volume


def _is_step(step: Any) -> bool:
    kinds = {"filter": str, "options": dict, "in_samples": dict}
    return isinstance(step, Mapping) and all(isinstance(step.get(key), kind) for key, kind in kinds.items())
