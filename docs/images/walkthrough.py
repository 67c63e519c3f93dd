"""Runs docs/walkthrough.md and keeps small copies of its pictures: ``python -m docs.images.walkthrough``."""

import os
import tempfile
from pathlib import Path

from PIL import Image

from tests.test_docs import WALKTHROUGH, run_page

HERE = Path(__file__).resolve().parent

with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    run_page(WALKTHROUGH, commands=True)
    for name, width in (("trial", 1100), ("faults", 900)):
        with Image.open(f"{name}.png") as picture:
            small = picture.convert("RGB").resize((width, width * picture.height // picture.width), Image.LANCZOS)
        small.save(HERE / f"walkthrough_{name}.jpg", quality=75, optimize=True)
    os.chdir(HERE)
