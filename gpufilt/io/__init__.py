"""Seismic files: SEG-Y, Seismic Unix, Madagascar, SEPlib, .npy, raw samples and Zarr.

`read` opens any of them as a `Volume`, which reads boxes on demand. `write` stores a whole array.
Code that streams uses `Writer`, and `read_provenance` with `make_record` to see what is done.
"""

from gpufilt.io.axes import Axis as Axis
from gpufilt.io.formats import read
from gpufilt.io.formats import read_provenance as read_provenance
from gpufilt.io.provenance import make_record as make_record
from gpufilt.io.volume import Volume
from gpufilt.io.writer import Writer as Writer
from gpufilt.io.writer import write

__all__ = ["Volume", "read", "write"]
