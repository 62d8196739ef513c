"""The explorer's server, and its page in headless Chromium. The benchmark uses these too."""

import json
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect, sync_playwright

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
# Long enough for a first compilation.
PATIENCE = 120_000
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
# A plot that has been replaced keeps its view until the new one is built.
VIEW = """(key) => [...Bokeh.index.all_views()].find(
    (view) => view.model.html_attributes?.["data-key"] == key
        && Bokeh.documents[0].roots().some((root) => root.references().has(view.model)))"""
expect.set_options(timeout=PATIENCE)


@contextmanager
def serving(*words):
    line = [
        sys.executable,
        "-m",
        "rdforest",
        "explore",
        *words,
        "--no-browser",
        "--port=0",
        "--json",
    ]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield json.loads(server.stdout.readline())["url"], server
        finally:
            server.terminate()


@contextmanager
def chromium():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=_QUIET)


class Page:
    def __init__(self, browser, url, size=(1366, 768), wait=True):
        self.tab = browser.new_page(viewport=dict(zip(("width", "height"), size, strict=True)))
        self.tab.set_default_timeout(PATIENCE)
        self.requests, self.faults = [], []
        self.tab.on("request", lambda request: self.requests.append(request.url))
        self.tab.on("pageerror", lambda error: self.faults.append(error))
        self.tab.goto(url)
        if wait:
            expect(self["status"]).to_contain_text("t = ")

    def __getitem__(self, key):
        return self.tab.locator(f'[data-key="{key}"]')

    def message(self, key):
        return self.tab.locator(f'[data-message="{key}"]')

    def built(self, key):
        self.tab.wait_for_function(f"(key) => ({VIEW})(key)?.has_finished()", arg=key)

    def model(self, key, member):
        self.built(key)
        return self.tab.evaluate(f"(key) => ({VIEW})(key).model.{member}", key)

    def until(self, key, condition):
        """Wait for a condition on the `model`, written in JavaScript."""
        model = f"({VIEW})(key)?.model"
        self.tab.wait_for_function(
            f"(key) => [{model}].some((model) => model && {condition})", arg=key
        )

    @contextmanager
    def redrawn(self):
        before = self.model("status", "tags[0]")
        yield
        self.tab.wait_for_function(f"() => ({VIEW})('status').model.tags[0] > {before}")

    def type(self, key, text):
        self[key].locator("input").fill(str(text))
        self[key].locator("input").press("Enter")

    def choose(self, key, value):
        self[key].locator("select").select_option(value)

    def set(self, key, value):
        with self.redrawn():
            (self.choose if self[key].locator("select").count() else self.type)(key, value)

    def upload(self, name, text):
        file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
        self["upload"].locator("input").set_input_files(file)

    def download(self, label):
        with self.tab.expect_download() as started:
            self[f"↓ {label}"].click()
        started.value.save_as(name := started.value.suggested_filename)
        return name

    def scrub(self, share):
        track = self["time"].locator(".noUi-base").bounding_box()
        self.tab.mouse.click(track["x"] + share * track["width"], track["y"] + track["height"] / 2)

    def hover(self, key, x, y):
        """The text of the tooltip there."""
        self.tab.mouse.move(*self.pixel(key, x, y), steps=2)
        return self.tab.locator(".bk-tooltip-content").first

    def data(self, key, column, glyph=0):
        """What the browser has to draw a plot from."""
        self.built(key)
        values, shape = self.tab.evaluate(
            f"""([key, column]) => {{
                const all = ({VIEW})(key).model.renderers[{glyph}].data_source.data[column]
                const values = column == "image" ? all[0] : all
                return [Array.from(values), values.shape ?? [-1]]
            }}""",
            [key, column],
        )
        return np.array(values, float).reshape(shape)

    def pixel(self, key, x, y):
        self.built(key)
        return self.tab.evaluate(
            f"""([key, x, y]) => {{
                const plot = ({VIEW})(key), box = plot.el.getBoundingClientRect()
                const {{x_scale, y_scale}} = plot.frame
                return [box.left + x_scale.compute(x), box.top + y_scale.compute(y)]
            }}""",
            [key, x, y],
        )
