"""The record of what made an output: gpufilt's version and the caller's parameters.

RSF, SEPlib and Zarr hold it themselves. The other formats have no room for it, or headers that
must stay as they are, so it goes into NAME.gpufilt.json beside the file, with a digest that ties
it to that file.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from gpufilt.io.records import InputFile

Provenance = dict[str, Any]

RECORD_FORMAT = 1
SIDECAR = ".gpufilt.json"
_LARGEST = 1 << 24  # bytes


def version() -> str:
    import gpufilt

    try:
        return str(getattr(gpufilt, "__version__", None) or metadata.version("gpufilt"))
    except metadata.PackageNotFoundError:
        return "unknown"


def make_record(parameters: Mapping[str, Any]) -> Provenance:
    """The record for these parameters, exactly as `read_provenance` will give it back."""
    record = {"format": RECORD_FORMAT, "version": version(), "parameters": dict(parameters)}
    return json.loads(json.dumps(record, default=_plain))


def as_text(record: Provenance) -> str:
    """One line of printable ASCII, whatever the parameters hold."""
    return json.dumps(record, sort_keys=True).replace("\x7f", "\\u007f")


def checked(record: object) -> Provenance | None:
    """A record found in a file, or None if it is not one."""
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return None
    if record["format"] > RECORD_FORMAT:
        raise ValueError(
            f"the record of what made the file has format {record['format']}, from a newer "
            f"gpufilt; this one reads format {RECORD_FORMAT}. Upgrade gpufilt"
        )
    return record if isinstance(record.get("parameters"), dict) and "version" in record else None


def parse(text: str | bytes) -> Any:
    """JSON, or None."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def sidecar_text(record: Provenance, path: Path) -> str:
    return json.dumps({**record, "digest": _digest(path)}, indent=2) + "\n"


def read_sidecar(path: Path) -> Provenance | None:
    sidecar = path.with_name(path.name + SIDECAR)
    if not sidecar.is_file():
        return None
    record = checked(parse(InputFile.at(sidecar).read(0, _LARGEST)))
    return record if record and record.pop("digest", None) == _digest(path) else None


def _digest(path: Path) -> str:
    """A hash of the size and of 64 pieces spread over the file: quick, and it survives a copy."""
    file, piece = InputFile.at(path), 1 << 14
    digest = hashlib.sha256(str(file.size).encode())
    for k in range(64):
        digest.update(file.read(max(0, file.size - piece) * k // 63, piece))
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
