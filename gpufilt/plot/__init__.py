"""Pictures and numbers that show what a filter did. No call changes Matplotlib's backend or settings."""

from gpufilt.plot.blend import rgb_blend
from gpufilt.plot.corender import corender
from gpufilt.plot.numbered import numbered_faults
from gpufilt.plot.numbers import QCNumbers, qc_numbers
from gpufilt.plot.picture import qc, qc_sections
from gpufilt.plot.sections import Section
from gpufilt.plot.viewer import compare

__all__ = [
    "QCNumbers",
    "Section",
    "compare",
    "corender",
    "numbered_faults",
    "qc",
    "qc_numbers",
    "qc_sections",
    "rgb_blend",
]
