"""`gpufilt run RECIPE IN... --out DIR`, and `gpufilt recipe`, which lists and prints the shipped recipes."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from gpufilt.backends import get_backend
from gpufilt.batch import Executor
from gpufilt.batch.recipes import RecipeTask
from gpufilt.batch.work import Work
from gpufilt.cli.batch import file_ending, first_outputs, output_opener, run_surveys
from gpufilt.cli.console import Console
from gpufilt.cli.files import add_reading_flags, open_volume, reading_options
from gpufilt.cli.filters import add_running_flags, execute, executor
from gpufilt.engine import Estimate
from gpufilt.engine.recipes.chain import parted
from gpufilt.engine.recipes.estimates import load_estimates
from gpufilt.engine.recipes.recipe import Recipe, shipped
from gpufilt.engine.recipes.steps import Step, nearest, needed
from gpufilt.io import read_provenance


def add_commands(subparsers: Any) -> None:
    text = "run a recipe of several filters on one or more files, in one pass"
    parser = subparsers.add_parser(
        "run", help=text, description=text, usage="%(prog)s RECIPE IN... --out DIR [options]"
    )
    parser.add_argument("recipe", metavar="RECIPE", help="a TOML file, or a name that `gpufilt recipe` lists")
    parser.add_argument("inputs", metavar="IN", nargs="+", help="the surveys")
    add = parser.add_argument_group("outputs").add_argument
    add("--out", metavar="DIR", required=True, help="the folder for the report, and for NAME_LABEL of each save")
    add("--to", metavar="ENDING", type=file_ending, help="another format, such as zarr, for steps that name none")
    add = parser.add_argument_group("a trial on a part, and then the full run").add_argument
    add("--save-estimates", "--save-estimate", metavar="JSON", help="save the numbers that each step chose")
    add("--estimates", "--estimate", metavar="JSON", help="use the numbers of --save-estimates")
    add_running_flags(parser, estimate=False)
    add_reading_flags(parser)
    parser.set_defaults(run=_run)

    text = "list the recipes that come with gpufilt, or print one to edit"
    parser = subparsers.add_parser("recipe", help=text, description=text)
    parser.add_argument("name", metavar="NAME", nargs="?", help="the recipe to print")
    parser.set_defaults(run=_recipe)


def _run(args: argparse.Namespace) -> int:
    steps, estimates = needed(Recipe.load(args.recipe)._checked), None
    if args.estimates:
        steps, estimates = load_estimates(args.estimates, steps)
    outputs, console = first_outputs(args), Console(args.quiet)
    if args.save_estimates and len(outputs) > 1:
        raise ValueError(f"--save-estimates takes the estimates of one survey, and there are {len(outputs)}")
    with closing(executor(args, console)) as where:
        where.describe()  # a backend or a cluster that cannot run fails here, and not once for each file

        def plan(path: str) -> Work:
            one = argparse.Namespace(**vars(args) | {"input": path, "output": outputs[path]})
            return _work(steps, estimates, one, where, console)

        return run_surveys(list(outputs), plan, f"gpufilt run {Path(args.recipe).name}", args, console)


def _work(
    steps: Sequence[Step],
    estimates: Sequence[Estimate] | None,
    args: argparse.Namespace,
    where: Executor,
    console: Console,
) -> Work:
    volume = open_volume(args.input, args, quiet=args.quiet)
    saved = Path(args.save_estimates) if args.save_estimates else None
    if saved and saved.exists() and Path(args.recipe).exists() and saved.samefile(args.recipe):
        raise ValueError(f"--save-estimates would replace the recipe, {saved}")
    parameters = {"reading": reading_options(args)}
    task = RecipeTask.of(steps, volume, args.output, estimates, save_estimate=saved, parameters=parameters)

    def run() -> None:
        execute(task, args, where, console)
        _remark(task, args, console)

    grid, products = task.grid(), task.products()
    others = {target.path for target in task.targets} - {product.path for product in products}
    made = all(map(task.made, task.targets))
    return Work(grid, products, run, made, output_opener(args, grid), [*sorted(others), *filter(None, [saved])])


def _remark(task: RecipeTask, args: argparse.Namespace, console: Console) -> None:
    """Say what the filters have to say about outputs that are published."""

    @functools.cache
    def estimates() -> list[Estimate]:
        record = read_provenance(task.targets[0].path)
        if numbers := record and record["parameters"]["estimate"]:
            return parted(Estimate("recipe", task.like.geometry.ndim, {}, numbers))
        return parted(task.settle(get_backend(None if args.scheduler else args.backend)))  # of a typical gather

    def estimate(place: int) -> Estimate:
        return estimates()[place]

    for place, link in enumerate(task.method.links):
        if remark := link.method.remark(functools.partial(estimate, place), task.grids[place]):
            console.say(f"{link.title}: {remark.removeprefix('note: ')}")
        if link.method.warns:
            link.method.warn(estimate(place), stacklevel=1)


def _recipe(args: argparse.Namespace) -> None:
    known = shipped()
    if args.name is None:
        width = max(map(len, known))
        for name, path in known.items():
            print(f"{name:<{width}}  {Recipe.load(path).description}")
        print(
            "\n`gpufilt run NAME IN... --out DIR` runs one, and `gpufilt recipe NAME > mine.toml` gives a copy to edit."
        )
    elif args.name in known:
        print(known[args.name].read_text(encoding="utf-8"), end="")
    else:
        raise ValueError(f"there is no recipe {args.name}; {nearest(args.name, known, 'the shipped ones are')}")
