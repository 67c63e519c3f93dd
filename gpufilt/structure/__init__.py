"""The local orientation of the layers."""

from gpufilt.structure.eigen import eigensystem
from gpufilt.structure.tensor import structure_tensor

__all__ = ["eigensystem", "structure_tensor"]
