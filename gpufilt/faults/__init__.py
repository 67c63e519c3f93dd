"""Faults: finding, enhancing, thinning, labelling and measuring them."""

from gpufilt.faults.detect import detect_faults
from gpufilt.faults.enhance import enhance_faults
from gpufilt.faults.labels import label_faults
from gpufilt.faults.result import Faults
from gpufilt.faults.skeleton import skeletonize
from gpufilt.faults.sticks import fault_sticks
from gpufilt.faults.surfaces import fault_surfaces
from gpufilt.faults.table import fault_table
from gpufilt.faults.throw import fault_throw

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
