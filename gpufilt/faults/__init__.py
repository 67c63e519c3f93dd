"""Faults: finding, enhancing, thinning and labelling them."""

from gpufilt.faults.detect import detect_faults
from gpufilt.faults.enhance import enhance_faults
from gpufilt.faults.labels import label_faults
from gpufilt.faults.result import Faults
from gpufilt.faults.skeleton import skeletonize
from gpufilt.faults.sticks import fault_sticks

__all__ = ["Faults", "detect_faults", "enhance_faults", "fault_sticks", "label_faults", "skeletonize"]
