"""Small trained networks, run by the library's own kernels. `training/` in the repository remakes their weights."""

from gpufilt.filters.learned.network import Network, shipped

__all__ = ["Network", "shipped"]
