"""The estimates of all steps of a recipe as a file, by which a trial on a few lines settles the full run."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Sequence

from gpufilt.disk import expanded, write_text
from gpufilt.engine.calls import stored_options
from gpufilt.engine.estimates import Estimate, from_stored, plain
from gpufilt.engine.options import Several
from gpufilt.engine.recipes.steps import Step, naming

FORMAT, VERSION = "gpufilt-recipe-estimates", 1
_LARGEST = 1 << 26  # bytes


def save_estimates(path: str | os.PathLike[str], steps: Sequence[Step], estimates: Sequence[Estimate]) -> None:
    """Write one estimate for each step, with the options that the recipe gave it."""
    entries = [{"given": plain(s.options), **vars(estimate)} for s, estimate in zip(steps, estimates, strict=True)]
    write_text(
        path, json.dumps({"format": FORMAT, "version": VERSION, "steps": entries}, indent=2) + "\n", overwrite=True
    )


def load_estimates(path: str | os.PathLike[str], steps: Sequence[Step]) -> tuple[list[Step], list[Estimate]]:
    """The steps as they are to run with the estimates in a file, and those estimates."""
    with expanded(path).open("rb") as file:
        content = file.read(_LARGEST)
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} holds no estimates of a recipe: it is not JSON ({error})") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f"{path} holds no estimates of a recipe; make them with `gpufilt run ... --save-estimates`")
    if type(version := stored.get("version")) is int and version > VERSION:
        raise ValueError(
            f"{path} holds estimates of version {version}, and this release reads up to {VERSION}; upgrade gpufilt"
        )
    try:
        if version != VERSION or not isinstance(entries := stored.get("steps"), list):
            raise ValueError('"version" or "steps" is missing or of the wrong kind')
        estimates = [from_stored(entry) for entry in entries]
        if not all(isinstance(entry.get("given"), dict) for entry in entries):
            raise ValueError('"given" is missing or of the wrong kind')
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    theirs, ours = [estimate.filter for estimate in estimates], [step.kind.name for step in steps]
    if theirs != ours:
        raise ValueError(
            f"{path} is for the steps {', '.join(theirs)}, and the recipe has {', '.join(ours)}; make a new trial"
        )
    return [_with(*parts) for parts in zip(steps, estimates, (e["given"] for e in entries), strict=True)], estimates


def _with(step: Step, estimate: Estimate, given: dict[str, object]) -> Step:
    """The step with the options that are to overrule those of its estimate.

    An option that the recipe has lost since the trial is back at its default. A window that is unchanged is left to the
    estimate, which knows the times that its sample numbers meant.
    """
    with naming(step.title):
        stored_options(step.kind, estimate)
    declared = step.kind.declared()
    options = {name: declared[name].default for name in given if name in declared} | dict(step.options)
    for name, option in declared.items():
        window = isinstance(option, Several) and option.measure == "position"
        bare = not any(isinstance(end, str) for end in step.options.get(name) or ()) if window else False
        if bare and name in step.options and plain(step.options[name]) == given.get(name):
            del options[name]
    return dataclasses.replace(step, options=options)
