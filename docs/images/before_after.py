"""Draws the README's picture: python docs/images/before_after.py line_alaska_31_81.sgy

The data are line 31-81 of the National Petroleum Reserve in Alaska, from the U.S. Geological Survey.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpufilt as gf

line = gf.read(sys.argv[1])
box = (slice(90, 330), slice(70, 330))
before, after = line.crop(box), gf.denoise(line).crop(box)
limit = np.percentile(np.abs(before.data), 98)
extent = (*before.axes[0].values[[0, -1]], *before.samples[[-1, 0]])

figure = Figure(figsize=(12, 4.4), layout="constrained")
panels = {"Input": before.data, "gpufilt denoise": after.data, "Removed": before.data - after.data}
for axes, (title, section) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
    axes.imshow(section.T, cmap="gray", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    axes.set(title=title, xlabel="CDP")
figure.axes[0].set(ylabel="Time (ms)")
figure.savefig(Path(__file__).with_suffix(".jpg"), dpi=110, pil_kwargs={"quality": 85})
