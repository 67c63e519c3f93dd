"""Draws the README's picture: python docs/images/before_after.py"""

from pathlib import Path

from matplotlib.figure import Figure

import gpufilt as gf

clean = gf.synthetic.faulted((200, 48, 160), seed=2, faults=3).clean
data = gf.synthetic.noisy(clean, 0)
result, faults = gf.denoise(data), gf.detect_faults(data).probability

figure = Figure(figsize=(12, 3), layout="constrained")
panels = {
    "Input, 0 dB": data,
    f"gf.denoise, {gf.synthetic.snr(clean, result):.1f} dB": result,
    "Removed": data - result,
    "gf.detect_faults": result,
}
for axes, (title, volume) in zip(figure.subplots(1, 4), panels.items(), strict=True):
    axes.imshow(volume[:, 24].T, cmap="gray", vmin=-3, vmax=3, aspect="auto")
    axes.set(title=title, xticks=[], yticks=[])
axes.plot(*(faults[:, 24] > 0).nonzero(), ".", color="red", markersize=2)
figure.savefig(Path(__file__).with_suffix(".jpg"), dpi=100, pil_kwargs={"quality": 85})
