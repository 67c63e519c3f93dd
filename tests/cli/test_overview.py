import argparse
import re

from gpufilt.cli.main import make_parser
from gpufilt.cli.overview import OVERVIEW


def test_the_help_names_every_command_once():
    (commands,) = (action for action in make_parser()._actions if isinstance(action, argparse._SubParsersAction))
    assert sorted(re.findall(r"^  (\S+)", OVERVIEW, re.MULTILINE)) == sorted(commands.choices)
