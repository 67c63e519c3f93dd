"""Small text outputs, which appear whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from .formats import UNFINISHED, PathLike


def check_output(path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()) -> Path:
    """The file that writing to `path` would make, once it is clear that this harms nothing."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no such folder")
    if target.exists():
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise ValueError(f"writing {path} would harm an input; choose another name")
        if not target.is_file():
            raise FileExistsError(f"{target} exists and is no earlier output; it is left alone")
        if not overwrite:
            raise FileExistsError(f"{target} exists; to replace it, use --overwrite (overwrite=True)")
    return target


def write_text(path: PathLike, text: str | bytes, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()) -> None:
    """Write text as UTF-8, or bytes as they are, under another name, then rename it."""
    target = check_output(path, overwrite=overwrite, inputs=inputs)
    unfinished = target.with_name(f"{target.name}.{secrets.token_hex(4)}{UNFINISHED}")
    try:
        with open(unfinished, "xb") as file:
            file.write(text if isinstance(text, bytes) else text.encode())
            file.flush()
            os.fsync(file.fileno())
        os.replace(unfinished, target)
    finally:
        unfinished.unlink(missing_ok=True)
