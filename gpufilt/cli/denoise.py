"""`gpufilt denoise`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from gpufilt.cli.command import FilterCommand
from gpufilt.filters.denoising.automatic import Denoise


class DenoiseCommand(FilterCommand):
    """--noise names the file for what was removed, so the option `noise` has another flag."""

    method = Denoise
    flags: ClassVar[Mapping[str, str]] = {"noise": "--noise-kind"}
