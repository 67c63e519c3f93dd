"""The filter in docs/architecture.md is all that a new filter needs."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
USE = """
import numpy as np
from scipy.ndimage import gaussian_filter1d

import gpufilt as gf
from gpufilt.cli.main import main

data = 3 + np.random.default_rng(0).standard_normal((5, 6, 200))
expected = data - gaussian_filter1d(data, 10, mode="reflect")
gf.write("in.sgy", data, interval=4)
for backend in ("numpy", "cpu"):
    assert gf.synthetic.snr(expected, dewow(gf.read("in.sgy"), sigma="40 ms", backend=backend).data) > 40
assert main("dewow in.sgy out.sgy --sigma 40ms --tile 3,3,100".split()) == 0
assert gf.synthetic.snr(expected, gf.read("out.sgy").data) > 40
main(["dewow", "--help"])
"""


def test_the_example_filter_runs_from_python_and_as_a_command(tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    (example,) = (code for code in re.findall(r"```python\n(.*?)```", page, re.S) if "@implements" in code)
    assert len(example.splitlines()) <= 30
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{example}{USE}"  # apart, since it registers a command
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Remove the slow drift" in done.stdout and "The width of the Gaussian" in done.stdout
