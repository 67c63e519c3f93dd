"""Hand values between environments. NumPy 1 cannot read NumPy 2's pickles, so arrays travel as .npy."""

from __future__ import annotations

import io
import pickle
from pathlib import Path
from typing import Any


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> bytes | None:
        import numpy as np  # not at import: the number of threads is set first

        if not isinstance(value, (np.ndarray, np.generic)):
            return None
        stream = io.BytesIO()
        np.save(stream, value)
        return stream.getvalue()


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, saved: bytes) -> Any:
        import numpy as np

        return np.load(io.BytesIO(saved))[()]


def save(path: Path, value: Any) -> None:
    with path.open("wb") as file:
        _Pickler(file, protocol=4).dump(value)


def load(path: Path) -> Any:
    with path.open("rb") as file:
        return _Unpickler(file).load()
