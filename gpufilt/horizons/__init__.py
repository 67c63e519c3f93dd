"""Work along and between horizons."""

from gpufilt.horizons.between import between_horizons
from gpufilt.horizons.connectivity import fault_connectivity
from gpufilt.horizons.slices import horizon_slice

__all__ = ["between_horizons", "fault_connectivity", "horizon_slice"]
