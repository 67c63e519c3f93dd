import argparse

import pytest

from gpufilt.cli.main import main, make_parser
from gpufilt.cli.overview import COMMANDS


def test_the_help_names_every_command_once():
    (commands,) = (action for action in make_parser()._actions if isinstance(action, argparse._SubParsersAction))
    assert sorted(COMMANDS) == sorted(commands.choices)


def test_a_mistyped_command_gets_a_suggestion(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["perona_malik", "a", "b"])
    assert "did you mean perona-malik?" in capsys.readouterr().err
