"""What an estimate tells the user about how far to trust the filled traces."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpufilt.filters.interpolation.blend import REACHES, hats

_TOO_WIDE = 0.5  # the share of the energy that must be predictable in the middle of the widest gap


def hold_out_scores(numbers: Mapping[str, Any]) -> str:
    """A phrase with the SNR on the held-out traces beside that of straight lines."""
    if not (scores := numbers.get("hold_out")):
        return "no known traces were held out"
    width = f" in gaps up to {scores['width']} wide" if "width" in scores else ""
    return (
        f"hold-out SNR {scores['snr']:.1f} dB, against {scores['straight_lines_snr']:.1f} dB for straight lines,"
        f" on {scores['traces']:,} known traces{width}"
    )


def warn_of_wide_gaps(numbers: Mapping[str, Any], fades: bool, stacklevel: int = 1) -> None:
    """`fades` says whether the scheme leaves out what cannot be predicted."""
    if "blend" not in numbers or not numbers["filled"]:
        return
    blend, distance = numbers["blend"], numbers["widest_gap"] / 2
    explained = 1 - (blend["unexplained"] @ hats(np.array([distance]), REACHES)).item()
    if not blend["trust"]:
        cause = "no known trace could be predicted from its neighbours, as in aliased or very noisy data"
        effect = "the filled traces are left blank" if fades else "the filled traces are a guess"
    elif explained < _TOO_WIDE:
        away = f"{distance:.0f} trace{'s' * (round(distance) > 1)}"
        cause = f"at {away} from the nearest known one, only about {explained:.0%} of the energy can be predicted"
        effect = "the filled traces there are a smooth, faint guess" if fades else "the filled traces there are a guess"
    else:
        return
    warnings.warn(f"the gaps are too wide for these data: {cause}; {effect}", stacklevel=stacklevel + 1)
