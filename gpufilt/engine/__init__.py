"""What every filter shares: options, estimates, missing samples, scaling and the kinds of array. Not public."""

from gpufilt.engine.block import Block, Box
from gpufilt.engine.estimates import Estimate, Numbers
from gpufilt.engine.examples import all_examples, example, example_data
from gpufilt.engine.job import FilterJob
from gpufilt.engine.method import METHODS, Example, Input, Method, Needs, Output
from gpufilt.engine.options import Scales, choice, flag, number, option, per_axis, scales
from gpufilt.engine.progress import Progress
from gpufilt.engine.runner import estimate, implements, run
from gpufilt.engine.sampling import Samples

__all__ = [
    "METHODS",
    "Block",
    "Box",
    "Estimate",
    "Example",
    "FilterJob",
    "Input",
    "Method",
    "Needs",
    "Numbers",
    "Output",
    "Progress",
    "Samples",
    "Scales",
    "all_examples",
    "choice",
    "estimate",
    "example",
    "example_data",
    "flag",
    "implements",
    "number",
    "option",
    "per_axis",
    "run",
    "scales",
]


Job = FilterJob  # as earlier releases named it
