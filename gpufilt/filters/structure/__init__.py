"""The local orientation of the layers."""

from gpufilt.filters.structure.eigen import eigensystem
from gpufilt.filters.structure.tensor import structure_tensor

__all__ = ["eigensystem", "structure_tensor"]
