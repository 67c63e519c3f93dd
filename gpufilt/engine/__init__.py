"""What every filter shares: options, estimates, missing samples, scaling and the kinds of array. Not public."""

from gpufilt.engine.block import Block, Box
from gpufilt.engine.declaration import estimate, implements
from gpufilt.engine.estimates import Estimate, Numbers
from gpufilt.engine.examples import all_examples, example
from gpufilt.engine.job import FilterJob, Job
from gpufilt.engine.method import METHODS, Example, Method
from gpufilt.engine.options import Choice, Number, PerAxis, Scales, Several, Size, Sizes, Switch, Text, per_axis
from gpufilt.engine.ports import Input, Needs, Output
from gpufilt.engine.progress import Progress
from gpufilt.engine.runner import run
from gpufilt.engine.sampling import Samples
from gpufilt.engine.specimen import example_data
