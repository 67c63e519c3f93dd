"""Totals over some traces of a survey, before and after a filter, and the doubts that they raise."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpufilt.engine.gaps import holds_data
from gpufilt.plot.signal import Signal, layering, signal_of

MANY_NULLS = 0.2  # of the samples
MANY_DEAD = 0.4  # of the traces
UNCHANGED = 0.002  # of the input's RMS amplitude
MOST = 0.7  # of the input's energy. Good denoising takes half where the noise is as strong as the signal
LEAKED = 0.2  # of the signal. Denoising takes less of real surveys, and a Gaussian takes more
LEAKED_IN_PLACES = 0.33  # the same, in the worst tenth of the pieces that were measured
NO_LAYERS = 0.02  # as `layering` measures it; a signal 17 dB below white noise gives about this


class Doubt(NamedTuple):
    """A reason to look at a result, in a word or two and in a sentence."""

    name: str
    text: str


@dataclass
class Census:
    """What a volume's traces hold."""

    traces: int = 0
    dead: int = 0  # with nothing but zeros and nulls
    holes: int = 0  # dead ones that the headers leave out or mark, as outside a ragged outline
    samples: int = 0
    nulls: int = 0
    agreement: float = 0
    pairs: float = 0

    def count(self, values: Any, present: Any = True) -> None:
        """Add traces, with time on the last axis. `present` marks those that the headers list as live."""
        dead = ~holds_data(values)
        self.traces += dead.size
        self.dead += int(dead.sum())
        self.holes += int((dead & ~np.asarray(present)).sum())
        self.samples += values.size
        self.nulls += values.size - int(np.isfinite(values).sum())

    def look_for_layers(self, section: Any) -> None:
        """Add a (trace, time) piece to those that tell signal from pure noise."""
        agreement, pairs = layering(section)
        self.agreement += agreement
        self.pairs += pairs

    @property
    def dead_share(self) -> float:
        return self.dead / max(self.traces, 1)

    @property
    def null_share(self) -> float:
        return self.nulls / max(self.samples, 1)

    @property
    def empty(self) -> bool:
        return self.dead == self.traces

    @property
    def noise(self) -> bool:
        """Whether neighbouring traces agree no more than chance allows. Too few samples give no answer."""
        return self.pairs >= 1000 and self.agreement < NO_LAYERS * self.pairs + 3 * math.sqrt(self.pairs)

    def doubts(self, what: str = "the input", filled: bool = False) -> list[Doubt]:
        """Where the dead traces were `filled`, they are no cause for doubt."""
        if self.empty:
            return [Doubt("no data", f"There is no data in {what}: {self._nothing()}.")]
        found = []
        if self.null_share >= MANY_NULLS and not filled:
            found.append(Doubt("NaN", f"{self.null_share:.0%} of the samples of {what} are NaN or null."))
        elif self.dead - self.holes >= MANY_DEAD * (self.traces - self.holes) and not filled:
            found.append(Doubt("dead traces", f"{self.dead_share:.0%} of the traces of {what} are dead."))
        if self.noise:
            text = f"Neighbouring traces of {what} have nothing in common: it is pure noise, or was read wrongly."
            found.append(Doubt("pure noise", text))
        return found

    def _nothing(self) -> str:
        return f"its samples are all {'zero or NaN' if self.nulls else 'zero'}"


@dataclass
class Change:
    """What a filter did to the samples that held data."""

    count: int = 0
    total: float = 0
    squares: float = 0
    removed_squares: float = 0
    spoilt: int = 0  # samples that became NaN or infinite
    filled: int = 0  # traces that hold data only afterwards
    pieces: list[Any] = field(default_factory=list)  # the fields of `Signal`, with a column for each piece

    def compare(self, before: Any, after: Any) -> None:
        """Add traces, with time on the last axis."""
        held, finite = np.isfinite(before) & (before != 0), np.isfinite(after)
        self.spoilt += int((held & ~finite).sum())
        self.filled += int((holds_data(after) & ~held.any(axis=-1)).sum())
        known = before[held & finite].astype(float)
        self.count += known.size
        self.total += known.sum()
        self.squares += np.square(known).sum()
        self.removed_squares += np.square(known - after[held & finite]).sum()

    def follow_signal(self, before: Any, after: Any, width: int | None = None) -> Signal:
        """Add a (trace, time) section to those that tell whether signal was removed, in pieces about `width` wide."""
        signal = signal_of(before, after)
        count = max(len(before) // (width or len(before)), 1)
        totals = np.add.reduceat(np.sum(signal, axis=2), np.arange(count) * len(before) // count, axis=1)
        self.pieces.append(totals[:, totals[0] > 0])
        return signal

    @property
    def removed(self) -> float:
        """The RMS of the removed part over that of the input about its mean; NaN without data."""
        energy = self.squares - self.total**2 / max(self.count, 1)
        energy = energy if energy > 1e-12 * self.squares else self.squares  # a constant is all mean
        return math.sqrt(self.removed_squares / energy) if energy else math.nan

    @property
    def signal_lost(self) -> float:
        """The share of the signal that was removed; NaN where the output shows no signal."""
        return float(Signal(*self._totals().sum(axis=1)).lost())

    @property
    def signal_lost_in_places(self) -> float:
        """The same in the worst tenth of the pieces, of those that hold a fair amount of signal."""
        totals = Signal(*self._totals())
        fair = totals.held > max(0.2 * totals.held.sum() / max(totals.held.size, 1), 0)
        return float(np.percentile(totals.lost()[fair], 90)) if fair.any() else math.nan

    def _totals(self) -> Any:
        return np.concatenate([np.zeros((len(Signal._fields), 0)), *self.pieces], axis=1)

    def doubts(self, what: str = "the output", noise: bool = False) -> list[Doubt]:
        """An input of pure `noise` has no signal to lose."""
        found = []
        if self.spoilt:
            share = f"{100 * self.spoilt / (self.spoilt + self.count):.2g}%".replace("1e+02", "100")
            found.append(Doubt("new NaN", f"{share} of the samples that held data are NaN in {what}."))
        if self.removed < UNCHANGED and not self.filled:
            how = f"they differ by {self.removed:.2%} of its RMS amplitude" if self.removed else "no sample differs"
            found.append(Doubt("unchanged", f"Nothing to speak of was done: {what} looks like the input, and {how}."))
        if self.removed**2 > (0.5 if self.signal_lost > LEAKED else MOST):
            text = f"Most of the energy was removed: {what} differs from the input by {self.removed**2:.0%} of it."
            found.append(Doubt("most removed", text))
        if not noise and (self.signal_lost > LEAKED or self.signal_lost_in_places > LEAKED_IN_PLACES):
            lost, where = (self.signal_lost, "")
            if not lost > LEAKED:
                lost, where = self.signal_lost_in_places, "in places, "
            text = f"Signal leaked into the removed part: {where}{what} has lost {min(lost, 1):.0%}"
            found.append(Doubt("leaked signal", f"{text} of what continues from trace to trace."))
        return found
