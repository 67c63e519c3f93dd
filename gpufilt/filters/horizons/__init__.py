"""Work along and between horizons."""

from gpufilt.filters.horizons.between import between_horizons
from gpufilt.filters.horizons.connectivity import fault_connectivity
from gpufilt.filters.horizons.slices import horizon_slice

__all__ = ["between_horizons", "fault_connectivity", "horizon_slice"]
