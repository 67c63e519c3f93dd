"""Seismic files: SEG-Y, Seismic Unix, Madagascar, SEPlib, .npy, raw samples and Zarr.

`read` opens any of them as a `Volume`, which reads boxes on demand. `write` stores a whole array.
Code that streams uses `Writer`, and `read_provenance` with `make_record` to see what is done.
"""

from .axes import Axis as Axis
from .formats import read
from .formats import read_provenance as read_provenance
from .provenance import make_record as make_record
from .volume import Volume
from .writer import Writer as Writer
from .writer import write

__all__ = ["Volume", "read", "write"]
