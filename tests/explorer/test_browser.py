"""The page in Chromium, on a ragged cube, a line and gathers. The pictures are checked by their pixels.

With GPUFILT_SCREENSHOTS set to a folder, a picture of each state is saved there.
"""

import dataclasses
import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpufilt as gf
from gpufilt.explorer import previews
from gpufilt.explorer.survey import Survey
from gpufilt.plot.styles import MISSING_COLOUR
from tests.explorer.running import exploring
from tests.io import builders

playwright = pytest.importorskip("playwright.sync_api", reason="the browser is driven by Playwright")
expect = playwright.expect
expect.set_options(timeout=120_000)

# The place on the screen and the window of the picture in an element, from its Bokeh plot.
PLOT = """(selector) => {
  const {frame, model: {x_range: x, y_range: y}, el} =
    [...Bokeh.index.roots].find(({el}) => el.parentNode === document.querySelector(selector));
  const {left, top} = el.getBoundingClientRect();
  const {x0, y0, width, height} = frame.bbox;
  return {clip: {x: left + x0, y: top + y0, width, height}, window: [x.start, x.end, y.start, y.end]};
}"""
PAINTED = "() => new Promise((done) => setTimeout(() => requestAnimationFrame(() => requestAnimationFrame(done)), 60))"
PANEL = "#panels > div"


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no Chromium; on Debian, apt-get install chromium")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=path) as browser:
        yield browser


class Tab:
    def __init__(self, browser, address):
        self.page = page = browser.new_page(viewport={"width": 1100, "height": 640})
        self.complaints, self.addresses = [], []
        page.on("pageerror", lambda error: self.complaints.append(error.message))
        page.on("console", self._heard)
        page.on("request", lambda request: self.addresses.append(request.url))
        self.origin = address.partition("/?")[0]
        page.goto(address)

    def _heard(self, line):
        if line.type in ("warning", "error") and "status of 400" not in line.text:
            self.complaints.append(line.text)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.page.close()
        if not error[0]:
            assert self.complaints == []
            assert [url for url in self.addresses if not url.startswith((self.origin, "data:"))] == []

    def shows(self, *titles):
        """Wait until the panels have these titles, and all is drawn."""
        for panel, title in enumerate(titles):
            expect(self.page.locator(PANEL).nth(panel)).to_have_attribute("aria-label", title)
        expect(self.page.locator("body")).to_have_attribute("aria-busy", "false")
        self.page.evaluate(PAINTED)
        if folder := os.environ.get("GPUFILT_SCREENSHOTS"):
            name = f"{len(os.listdir(folder)):02} {re.sub(r'[^A-Za-z0-9]+', ' ', titles[0])}.png"
            self.page.screenshot(path=Path(folder, name))

    def press(self, key, *titles):
        self.page.keyboard.press(key)
        self.shows(*titles)

    def window(self):
        return self.page.evaluate(PLOT, PANEL)["window"]

    def at(self, x, y, plot=PANEL):
        """The point on the screen of a place in the survey's own numbers."""
        if plot != PANEL:
            self.page.locator(plot).scroll_into_view_if_needed()
        found = self.page.evaluate(PLOT, plot)
        clip, (left, right, bottom, top) = found["clip"], found["window"]
        across, down = (x - left) / (right - left), (y - top) / (bottom - top)
        return clip["x"] + across * clip["width"], clip["y"] + down * clip["height"]

    def colours(self, xs, ys):
        """The colours on the screen at these x and y, as (x, y, channel)."""
        pixels = np.asarray(Image.open(io.BytesIO(self.page.screenshot())).convert("RGB"), float)
        columns, rows = self.at(np.asarray(xs), np.asarray(ys))
        return pixels[np.ix_(rows.astype(int), columns.astype(int))].swapaxes(0, 1)

    def readout(self, x, y):
        self.page.mouse.move(*self.at(x, y), steps=2)
        return self.page.locator("#readout")


def likeness(colours, values):
    """The correlation of the greys on the screen with the values that they should show."""
    return np.corrcoef(colours[..., 1].ravel(), np.ravel(values))[0, 1]


def test_a_ragged_cube_with_a_horizon_and_faults(browser, ragged):
    probability = np.zeros(ragged.shape, np.float32)
    probability[:, 36:38] = 1
    faults = dataclasses.replace(gf.Volume.from_array(probability), name="fault probability", path=Path("faults.sgy"))
    survey = Survey([ragged, faults], {"top.txt": np.full(ragged.shape[:2], 58.0)})
    inlines, crosslines, times = ragged.inlines, ragged.crosslines, ragged.samples
    # Through an SSH tunnel, the name is often localhost.
    with exploring(survey) as client, Tab(browser, client.address.replace("127.0.0.1", "localhost")) as tab:
        page = tab.page
        tab.shows("Inline 124")
        assert tab.window() == [299.5, 339.5, 254, -2]
        colours = tab.colours(crosslines, times)
        assert likeness(colours[1:34, 1:56], ragged.data[12, 1:34, 1:56]) > 0.97
        assert (np.ptp(colours[36:38, 1:56], axis=-1) > 200).all()  # the fault is coloured
        assert (colours[1:34, 58, 1] - colours[1:34, 58, 0] > 50).all()  # and the horizon is green
        east, north = builders.position(12, 20)
        expect(tab.readout(320, 100)).to_have_text(
            f"Inline 124 · Crossline 320 · Time 100 ms · East {east:.1f} m · North {north:.1f} m"
            f" · Value {ragged.data[12, 20, 25]:.4g} · faults.sgy 0"
        )
        page.get_by_label("Opacity of faults.sgy").fill("0")
        page.get_by_label("top.txt", exact=True).uncheck()
        page.click("h1")
        tab.press("Shift+ArrowLeft", "Inline 104")
        colours = tab.colours(crosslines, times)
        assert (colours[1:8, 1:-1] == list(bytes.fromhex(MISSING_COLOUR[1:]))).all()
        assert likeness(colours[10:-1, 1:-1], ragged.data[2, 10:-1, 1:-1]) > 0.97

        tab.press("x", "Crossline 320")
        page.mouse.click(*tab.at(*builders.position(12, 31), "#map"))
        tab.shows("Crossline 331")
        tab.press("t", "Time 128 ms")
        page.fill("#position", "61")
        tab.press("Enter", "Time 60 ms")
        assert likeness(tab.colours(crosslines[10:-1], inlines[1:-1]), ragged.data[1:-1, 10:-1, 15].T) > 0.97
        right, down = np.subtract(tab.at(310, 120), tab.at(300, 130))  # ten bins of 12.5 m, and five of 25
        assert right == pytest.approx(down, abs=1)

        page.click("text=Arbitrary line")
        page.mouse.click(*tab.at(*builders.position(8, 10), "#map"))
        expect(page.locator("#map-hint")).to_contain_text("has 1 so far")
        page.mouse.click(*tab.at(330, 116))
        expect(page.locator("#map-hint")).to_contain_text("has 2 so far")
        tab.press("Enter", "Arbitrary line")
        assert likeness(tab.colours(12.5 * np.arange(1, 20), times[1:-1]), ragged.data[8, 11:30, 1:-1]) > 0.97
        expect(tab.readout(125, 40)).to_contain_text("Inline 116 · Crossline 320 · Time 40 ms")


def test_trying_a_filter_on_a_line(browser, line, tmp_path, monkeypatch):
    full = gf.eced(line, time=8).data
    with exploring(Survey([line], arguments=["my line.sgy"])) as client, Tab(browser, client.address) as tab:
        page = tab.page
        tab.shows("line.sgy")
        expect(page.locator("#cuts")).to_be_hidden()
        monkeypatch.setitem(previews.UNASKED, "cpu", 30_000)
        page.select_option("#add-filter", "eced")
        expect(page.locator("#question")).to_contain_text("must be filtered")
        page.click("#zoom-to-fit")
        tab.shows("after (eced)")
        left, right, bottom, top = tab.window()
        assert 1001 < left < right < 1200
        monkeypatch.setitem(previews.UNASKED, "cpu", 10**7)

        page.fill("[name=time]", "plenty")
        page.keyboard.press("Enter")
        expect(page.locator("#error")).to_have_text("Step 1 (eced): time takes a number, not 'plenty'")
        tab.shows("before")
        page.get_by_label("time slider").fill("8")
        page.click("h1")
        tab.shows("after (eced)")
        expect(page.locator("#error")).to_be_hidden()
        expect(page.locator("#spectra")).to_have_attribute("aria-label", "Spectra: before, after, removed")

        box = np.s_[int(left) - 999 : int(right) - 1002, int(top / 4) + 2 : int(bottom / 4) - 1]
        places, before, after = (line.axes[0].values[box[0]], line.samples[box[1]]), line.data[box], full[box]
        assert likeness(tab.colours(*places), after) > 0.98 > likeness(tab.colours(*places), before)
        tab.press("Space", "before")
        assert likeness(tab.colours(*places), before) > 0.98
        tab.press("3", "removed")
        assert likeness(tab.colours(*places), before - after) > 0.9  # rough, and pale in 256 greys
        tab.press("4", "before on the left, after (eced) on the right")
        page.mouse.move(*tab.at((left + right) / 2, (top + bottom) / 2), steps=2)
        page.mouse.down()
        page.mouse.move(*tab.at(places[0][8], (top + bottom) / 2), steps=3)
        page.mouse.up()
        tab.shows("before on the left, after (eced) on the right")
        colours = tab.colours(*places)
        assert min(likeness(colours[:6], before[:6]), likeness(colours[11:20], after[11:20])) > 0.98

        with page.expect_response(re.compile("api/preview")):
            page.mouse.wheel(0, -200)
        assert left < tab.window()[0] < tab.window()[1] < right
        tab.press("0", "before on the left, after (eced) on the right")
        assert tab.window() == [1000.5, 1200.5, 638, -2]

        expect(page.locator("#command")).to_have_text("gpufilt run recipe.toml 'my line.sgy' --out results")
        with page.expect_download() as download:
            page.click("#download")
        download.value.save_as(tmp_path / "recipe.toml")
        assert gf.Recipe.load(tmp_path / "recipe.toml").steps == [{"filter": "eced", "time": 8, "save": "eced"}]


def test_gathers_with_markup_in_their_names_and_a_server_that_stops(browser, gathers):
    markup = "<img src=x> $$a$$"
    falling = dataclasses.replace(gathers.axes[1], name="offset", start=1500, step=-50, unit="m", known=True)
    axes = (dataclasses.replace(gathers.axes[0], name=markup), falling, gathers.axes[2])
    shots = dataclasses.replace(gathers, axes=axes, path=Path(markup), notes=(markup,), details={"text": markup})
    other = dataclasses.replace(gf.Volume.from_array(gathers.data / 2), path=Path("<b>half.sgy"))
    recipe = gf.Recipe([{"filter": "eced", "time": 2}, {"filter": "coherence"}])
    with exploring(Survey([shots, other]), recipe) as client:
        tab = Tab(browser, client.address)
        page = tab.page
        tab.shows(f"{markup} 13: coherence")
        expect(page.locator("#map-section")).to_be_hidden()
        expect(page.locator("#modes [value=removed]")).to_be_disabled()
        tab.press("6", f"{markup} 13: coherence over the input")
        page.click("text=1. eced")
        tab.shows(f"{markup} 13: after (eced)")
        tab.press("5", f"{markup} 13: before", "after (eced)", "removed")
        assert likeness(tab.colours(falling.values[1:-1], shots.samples[1:-1]), shots.data[2, 1:-1, 1:-1]) > 0.97
        page.select_option("#compare", label="<b>half.sgy")
        tab.shows(f"{markup} 13: before", "after (<b>half.sgy)", "removed")
        expect(page.locator("#findings")).to_contain_text("has 50% of the input’s RMS")
        for part in ("h1", "#header", "#facts p >> nth=-1"):
            expect(page.locator(part)).to_have_text(markup)
        assert page.locator("img, b").count() == 0
        assert tab.complaints == []
    page.click("#forward")
    expect(page.locator("#error")).to_have_text("The explorer does not answer. Is gpufilt view still running?")
    page.close()
