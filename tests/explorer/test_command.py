"""`gpufilt view` as users start it, and the command that its page hands back."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpufilt as gf
from gpufilt.cli.main import main
from gpufilt.explorer import server, serving
from gpufilt.synthetic import snr
from tests.cli.running import ENVIRONMENT, runner
from tests.explorer.running import Client
from tests.explorer.running import serving as in_a_thread


@pytest.fixture
def view(tmp_path, monkeypatch):
    """Runs the command in an empty folder, up to where it would serve, and gives what it would."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        served = []
        monkeypatch.setattr(server, "Server", lambda routes, *_: routes)
        monkeypatch.setattr(serving, "serve", lambda routes, ready: served.append(routes))
        assert main(["view", *words]) == 0
        return in_a_thread(*served)

    return run


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_it_prints_its_address_at_once_and_stops_on_ctrl_c(line):
    command = [sys.executable, "-m", "gpufilt", "view", line.path, "--no-browser", "--recipe", "smooth"]
    environment = {name: value for name, value in ENVIRONMENT.items() if name != "PYTHONUNBUFFERED"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment) as ran:
        try:
            client = Client(ran.stdout.readline().strip())
            assert client.ask("filters")["steps"] == gf.Recipe.load("smooth").steps
            endless = client.send(f"/{client.token}/api/preview", '{"steps": [{"filter": "eced", "time": 1e5}]}')
            while b"Filtering" not in client.fetch(f"/{client.token}/api/progress").body:
                client.ask("frame")
        finally:
            ran.send_signal(signal.SIGINT)
        assert ran.communicate(timeout=60) == ("", "The explorer is at this address. Ctrl-C stops it.\n")
    endless.close()
    assert ran.returncode == 0


@pytest.mark.skipif(not shutil.which("bash") or sys.platform != "linux", reason="it needs bash, and any byte in names")
@pytest.mark.parametrize("name", ['Bob\'s "line" $(touch x); é.sgy', "-a\n\udcff.sgy"])
def test_the_command_and_the_recipe_that_are_handed_back_give_the_preview(view, line, name):
    shutil.copy(line.path, name)
    steps = [{"filter": "bandpass", "corners": "4Hz, 8Hz, 50Hz, 70Hz"}, {"filter": "eced", "preserve_faults": True}]
    with view("--crosslines", "1021:", "--time-range", "0.1s:400", "--null", "-999.25", "--", name) as client:
        preview, back = (client.ask(route, steps=steps, step=1) for route in ("preview", "recipe"))
    Path("recipe.toml").write_text(back["recipe"], encoding="utf-8")
    script = f'gpufilt() {{ printf "%s\\0" "$@"; }}; {back["command"]}'
    words = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout.split(b"\0")[:-1]
    assert main([*map(os.fsdecode, words), "--quiet"]) == 0
    assert not Path("x").exists()
    result = gf.read(Path("results", name.replace(".sgy", "_eced.sgy")))
    assert result.shape == (180, 76)
    assert snr(result.data, preview["pictures"][1]) > 40


def test_other_files_are_told_apart_by_their_content(view, ragged):
    gf.write("other.rsf", ragged)
    ragged.data.tofile("raw.dat")
    picks = "".join(f"{inline} {crossline} 100\r\n" for inline in ragged.inlines for crossline in ragged.crosslines)
    Path("top.dat").write_text(picks, encoding="utf-8-sig")
    Path("base").write_text(picks, encoding="utf-16")
    with view(str(ragged.path), "top.dat", "other.rsf", "base", "raw.dat", "--inlines", "120:130") as client:
        survey, frame = client.ask("survey"), client.ask("frame", axis=0, index=0, volumes=[1, 2])
    assert [volume["name"] for volume in survey["volumes"]] == ["ragged.sgy", "other.rsf", "raw.dat"]
    assert survey["horizons"] == ["top.dat", "base"]
    np.testing.assert_array_equal(frame["pictures"], [ragged.data[10]] * 3)
    assert [set(y) for _, y in frame["horizons"]] == [{100}, {100}]


def test_mistakes_are_named_before_anything_is_served(ragged, line, capsys, monkeypatch):
    gpufilt = runner(capsys)
    assert "differ in shape" in gpufilt("view", ragged.path, line.path, code=1).err
    assert "No such file" in gpufilt("view", ragged.path, "absent.txt", code=1).err
    assert "there is no recipe claen; did you mean 'clean'" in gpufilt("view --recipe claen", line.path, code=1).err
    assert "a port from 0 to 65535" in gpufilt("view --port 70000", line.path, code=2).err
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert "pip install '.[view]'" in gpufilt("view", line.path, code=1).err
