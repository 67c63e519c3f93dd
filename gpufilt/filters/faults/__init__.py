"""Faults: finding, enhancing, thinning, labelling and measuring them."""

from gpufilt.filters.faults.detect import detect_faults
from gpufilt.filters.faults.enhance import enhance_faults
from gpufilt.filters.faults.labels import label_faults
from gpufilt.filters.faults.result import Faults
from gpufilt.filters.faults.skeleton import skeletonize
from gpufilt.filters.faults.sticks import fault_sticks
from gpufilt.filters.faults.surfaces import fault_surfaces
from gpufilt.filters.faults.table import fault_table
from gpufilt.filters.faults.throw import fault_throw

__all__ = [
    "Faults",
    "detect_faults",
    "enhance_faults",
    "fault_sticks",
    "fault_surfaces",
    "fault_table",
    "fault_throw",
    "label_faults",
    "skeletonize",
]
