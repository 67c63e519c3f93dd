"""The commands in the dip-oriented window, which take their physical spacing from the file."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

from gpufilt.batch import Target
from gpufilt.cli.command import beside
from gpufilt.cli.steered import SteeredCommand, file_spacing, in_depth
from gpufilt.engine import Method
from gpufilt.filters.attributes.coherence import Coherence, TotalEnergy
from gpufilt.filters.attributes.filters import DipFilter
from gpufilt.filters.attributes.kuwahara import Kuwahara
from gpufilt.filters.attributes.principal import PrincipalComponentFilter
from gpufilt.filters.attributes.statistics import WindowStatistics
from gpufilt.io import Volume


class WindowCommand(SteeredCommand):
    def options(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        def given(name: str) -> Any:
            return self.typed(args, name)

        if given("velocity") and in_depth(volume):
            raise ValueError(f"--velocity is for time data, and {args.input} is in depth; leave it out")
        if given("spacing"):
            return {}
        # In time data, an adaptive window has a physical width only with a velocity.
        widens = given("adaptive") and given("radius") is None and in_depth(volume) and volume.spacing
        if given("physical"):
            lateral = given("radius") is not None or bool(given("adaptive"))
            return {"spacing": file_spacing(volume, "--physical", lateral)}
        return {"spacing": file_spacing(volume, "--velocity")} if given("velocity") or widens else {}


class AttributeCommand(WindowCommand):
    def sources(self, args: argparse.Namespace, volume: Volume) -> dict[str, Any]:
        """Zero is a value in an attribute, so the traces that the file lacks must be named."""
        return {**({} if volume.present.all() else {"live": volume.present}), **super().sources(args, volume)}


class CoherenceCommand(WindowCommand):
    method = Coherence


class TotalEnergyCommand(WindowCommand):
    method = TotalEnergy


class PrincipalComponentCommand(WindowCommand):
    method = PrincipalComponentFilter


class DipFilterCommand(AttributeCommand):
    method = DipFilter


class KuwaharaCommand(AttributeCommand):
    method = Kuwahara


class WindowStatisticsCommand(AttributeCommand):
    method = WindowStatistics

    @property
    def description(self) -> str:
        return f"{super().description} OUT gets the mean; OUT_deviation, OUT_p10 and so on are written beside it."

    def targets(self, args: argparse.Namespace, method: Method, volume: Volume) -> list[Target]:
        targets = super().targets(args, method, volume)
        for n, percent in enumerate(method.options()["percentiles"], 2):
            path = beside(targets[0].path, f"p{percent:g}")
            targets[n] = dataclasses.replace(targets[n], path=path, label=f"percentile {percent:g}")
        return targets
