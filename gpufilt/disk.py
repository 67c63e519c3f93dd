"""Putting an output on the disk so that it is whole or absent. Every file that gpufilt writes gets its name here."""

from __future__ import annotations

import errno
import os
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

UNFINISHED = ".unfinished"


def expanded(path: PathLike) -> Path:
    """`path` with a leading ~ as the home folder. Unlike `Path.expanduser`, it leaves a name such as ~old.sgy alone."""
    return Path(os.path.expanduser(path))


def real(path: PathLike) -> Path:
    """The absolute name of the file that `path` means, with links followed."""
    return Path(os.path.realpath(expanded(path)))


def check_output(path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()) -> Path:
    """The file that writing to `path` would make, once it is clear that this harms nothing."""
    target = real(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no such folder")
    sources = list(map(real, inputs))
    if any(source in target.parents or _same_file(source, target) for source in sources):
        raise ValueError(f"writing {path} would harm an input; choose another name")
    if target.exists():
        if not target.is_file():
            raise FileExistsError(f"{target} exists and is no earlier output; it is left alone")
        if not overwrite:
            raise FileExistsError(f"{target} exists; to replace it, use --overwrite (overwrite=True)")
    return target


@contextmanager
def whole_file(path: PathLike, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()) -> Iterator[BinaryIO]:
    """A file to write, which becomes `path` when the block ends. After an error, an earlier `path` is as it was."""
    target = check_output(path, overwrite=overwrite, inputs=inputs)
    draft = target.with_name(f".gpufilt-{secrets.token_hex(6)}{UNFINISHED}")  # the target's name may be the longest
    try:
        with open(draft, "xb") as file:
            yield file
        check_output(target, overwrite=overwrite)  # another writer may have been quicker
        commit(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, draft, str(draft)):
            error.filename = str(target)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str | bytes, *, overwrite: bool = False, inputs: Iterable[PathLike] = ()) -> None:
    """Write text as UTF-8, or bytes as they are, through `whole_file`. A file name in the text keeps its bytes."""
    with whole_file(path, overwrite=overwrite, inputs=inputs) as file:
        file.write(text if isinstance(text, bytes) else text.encode(errors="surrogateescape"))


def commit(draft: Path, target: Path) -> None:
    """Give a finished file or folder its name, in one step that survives a power cut."""
    sync(draft)
    os.replace(draft, target)
    sync(target.parent)


def sync(path: Path) -> None:
    """Return when a file, or a folder's list of names, is on the disk."""
    folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not folder:  # not every system can sync a folder
            raise


def lock(path: Path) -> FileIO | None:
    """The file `path`, made with its folder if need be, and held until `unlock`. None if another writer holds it.

    The lock belongs to the open file, so it keeps threads apart as well as processes. Its holder may remove the file.
    """
    while True:
        path.parent.mkdir(exist_ok=True)
        try:
            file = FileIO(path, "a")
        except FileNotFoundError:  # the last holder has just removed the folder
            if os.path.islink(path):
                raise
            continue
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # other errors: this file system has no locks
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    file.close()
                    return None
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()


def unlock(file: FileIO) -> None:
    """Give up a `lock`. Closing the file would not, while a forked child has it open too."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)
    file.close()


def _same_file(a: Path, b: Path) -> bool:
    return a.exists() and b.exists() and a.samefile(b)
