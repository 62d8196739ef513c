"""The explorer's page, driven in headless Chromium."""

import http.client
import os
import re
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import xarray
from browsing import CHROMIUM, Page, chromium, serving
from numpy.testing import assert_allclose, assert_array_equal
from playwright.sync_api import expect
from support import command

pytestmark = pytest.mark.slow
HOSTILE = """
title = "<img src=x onerror='window.hit = 1'> $$x$$"
[equations.w]
reaction = "r*w^2"
long_name = "<b>bold</b> $$y$$"
[parameters]
r = { value = 0.1, long_name = "<script>window.hit = 1</script>" }
[initial]
w = 1
[time]
end = 2
"""


@pytest.fixture(scope="module")
def server():
    with serving() as found:
        yield found


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("there is no chromium on the PATH")
    with chromium() as found:
        yield found


@pytest.fixture
def page(browser, server):
    found = Page(browser, server[0])
    yield found
    found.tab.close()
    assert not found.faults
    assert all(each.startswith((server[0], "data:", "blob:")) for each in found.requests)


def late_swing(page):
    return np.ptp(page.data("phase", "w2")[-300:])


def small_invasion(page):
    page.set("case", "pest-invasion")
    page["Domain"].click()
    for key, value in {"grid.x.cells": 64, "grid.y.cells": 64, "initial.N": 0}.items():
        page.set(key, value)


def step(page, count):
    for _ in range(count):
        with page.redrawn():
            page["Step"].click()


def test_moving_h_turns_damped_oscillation_into_a_cycle(page):
    page.set("parameters.h", 2)
    expect(page["equilibria"]).to_contain_text("stable focus")
    assert late_swing(page) < 1e-3
    handle = page["slider:parameters.h"].locator(".noUi-handle")
    track = page["slider:parameters.h"].locator(".noUi-base").bounding_box()
    handle.hover()
    page.tab.mouse.down()
    page.tab.mouse.move(track["x"] + track["width"] * 3 / 8, track["y"], steps=8)
    page.tab.mouse.up()
    expect(page["equilibria"]).not_to_contain_text("stable focus")
    assert float(page["parameters.h"].locator("input").input_value()) == pytest.approx(3, abs=0.05)
    assert late_swing(page) > 3


def test_a_click_sets_the_start_and_the_case_repeats_it(page):
    expect(page["equilibria"]).to_contain_text("saddle")
    with page.redrawn():
        page.tab.mouse.click(*page.pixel("phase", 1.2, 2))
    assert_allclose([page.data("phase", k)[0] for k in ("w1", "w2")], [1.2, 2], atol=0.02)
    command("run", page.download("Case"), "-o", "again.nc")
    for name in ("again.nc", page.download("Result")):
        assert_array_equal(xarray.load_dataset(name).N, page.data("phase", "w2"))
    assert Path(page.download("Picture")).read_bytes().startswith(b"\x89PNG")


def test_a_release_spreads_and_the_case_repeats_all_that_was_done(page):
    small_invasion(page)
    step(page, 2)
    assert not page.data("map:N", "image").any()
    with page.redrawn():
        page.tab.mouse.click(*page.pixel("map:N", 20, 40))
    released = page.data("map:N", "image")
    assert released[40, 20] == 0.5 and np.count_nonzero(released) < 20
    step(page, 10)
    page.set("parameters.h", 2.4)
    page.choose("brush", "clear u, v")
    page.tab.mouse.move(*page.pixel("map:v", 10, 10))
    page.tab.mouse.down()
    page.tab.mouse.move(*page.pixel("map:v", 50, 10), steps=6)
    with page.redrawn():
        page.tab.mouse.up()
    assert not page.data("map:v", "image")[10, 11:48].any()
    step(page, 10)
    shown = page.data("map:N", "image")
    assert np.sum(shown > 0.5) > 4 * np.count_nonzero(released)
    assert tomllib.loads(Path(page.download("Case")).read_text("utf-8"))["parameters"]["h"] == {
        "steps": [[0, 2], [1.2, 2.4]]
    }
    command("run", "pest-invasion.toml", "-o", "again.nc")
    for name in ("again.nc", page.download("Result")):
        assert_array_equal(xarray.load_dataset(name).N.sel(time=2.2).astype("f4"), shown)
    assert Path(page.download("Picture")).stat().st_size > 10_000


def test_play_pause_reset_shapes_and_ranges_in_1d(page):
    page.set("case", "fisher-front")
    expect(page["equilibria"]).to_contain_text("Front speed 2 ")
    page["Shapes"].click()
    page.choose("shape:kind", "patch")
    with page.redrawn():
        page.tab.get_by_text("Add to the start").click()
    start = page.data("profile:w", "w0")
    assert start[len(start) // 2] == 1
    page["Play"].click()
    expect(page["status"]).to_contain_text("t = 40 of 40")
    expect(page["Play"]).to_have_text("Play")
    assert page.data("map:w", "image").shape[0] > 50
    page["Ranges"].click()
    page.choose("scale", "log")
    page.type("range:x:to", 30)
    page.type("range:w:from", "few")
    expect(page.message("range")).to_contain_text("not a number")
    assert page.model("profile:w", "x_range.end") == 30
    with page.redrawn():
        page["Reset"].click()
    assert_allclose(page.data("profile:w", "w0"), start, atol=1e-299)


def test_equations_are_edited_on_the_page(page):
    page["Edit the equations"].click()
    key = "equations.N.reaction"
    for text, words in (("N*(", "expected"), ("__import__('os')", "no meaning"), ("-k*N", "'add'")):
        page.type(key, text)
        expect(page.message(key)).to_contain_text(words)
    page.type("add", "<img src=x onerror='window.hit = 1'> = 1")
    expect(page.message("add")).to_contain_text("k = 0.5")
    page.type("add", "k = 0.05")
    expect(page.message(key)).to_be_hidden()
    expect(page["slider:parameters.k"]).to_be_visible()
    page.set("add", "dM/dt = N")
    assert page.data("series:M", "w3")[-1] == pytest.approx(0.1 * (1 - np.exp(-3)), 1e-6)
    assert not page.tab.evaluate("window.hit") and not page.tab.locator("img").count()
    command("run", page.download("Case"), "-o", "again.nc")
    assert_array_equal(xarray.load_dataset("again.nc").M, page.data("series:M", "w3"))


def test_the_previous_run_stays_behind_the_new_one(page):
    before = page.data("series:N", "w2")
    page.set("parameters.h", 2)
    assert_array_equal(page.data("series:N", "w2", glyph=1), before)
    page.scrub(0.5)
    expect(page["status"]).to_contain_text(re.compile(r"t = (29\.9|30).* of 60"))
    assert page.data("series:N", "t", glyph=2) == pytest.approx([30], abs=0.2)


DATED = """
[equations.w]
reaction = "x"
[initial]
w = 0
[grid]
x = { end = 10, cells = 10 }
y = { end = 10, cells = 10 }
[time]
start = 2021-03-01
end = 2021-06-09
"""


def test_hovering_scrubbing_and_dates_on_a_map(page):
    with page.redrawn():
        page.upload("dated.toml", DATED)
    page["Play"].click()
    expect(page["status"]).to_contain_text("2021-06-09, t = 100 of 100 days")
    expect(page.hover("map:w", 2.4, 7)).to_contain_text(re.compile(r"w:\s*250"))
    with page.redrawn():
        page.scrub(0.2)
    expect(page["status"]).to_contain_text("2021-03-21, t = 20 of")
    assert_allclose(page.data("map:w", "image")[0], 20 * (np.arange(10) + 0.5), 1e-6)
    expect(page.hover("map:w", 6.5, 3)).to_contain_text(re.compile(r"w:\s*130"))
    page.set("time.end", "2021-07-09")
    expect(page["status"]).to_contain_text("of 130 days")
    page.set("space", "no grid")
    april = np.datetime64("2021-04-10", "ms").astype(float)
    expect(page.hover("series:w", april + 4e7, 100)).to_contain_text("2021-04-10")


def test_a_zoom_outlasts_frames_and_a_pan_is_no_stroke(page):
    small_invasion(page)

    def across(key="map:u", once="true"):
        page.until(key, once)
        return np.array([page.model(key, f"x_range.{end}") for end in ("start", "end")])

    width = "model.x_range.end - model.x_range.start"
    whole = across()
    page.tab.mouse.move(*page.pixel("map:N", 30, 30))
    page.tab.mouse.wheel(0, -200)
    zoomed = across(once=f"{width} < {0.8 * np.ptp(whole)}")
    assert np.ptp(zoomed) < 0.8 * np.ptp(whole)
    step(page, 2)
    assert_allclose(across(), zoomed)
    page.choose("brush", "move the view")
    page.until("map:N", "model.toolbar.gestures.pan.active")
    page.tab.mouse.move(*page.pixel("map:N", 35, 30))
    page.tab.mouse.down()
    page.tab.mouse.move(*page.pixel("map:N", 25, 30), steps=6)
    page.tab.mouse.up()
    assert_allclose(across(once=f"model.x_range.start > {zoomed[0] + 7.5}"), zoomed + 10, atol=2.5)
    step(page, 1)
    assert not page.data("map:N", "image").any()
    page["Whole view"].click()
    assert_allclose(across(once=f"{width} > {0.8 * np.ptp(whole)}"), whole, atol=0.5)
    page.set("space", "no grid")
    page.tab.mouse.move(*page.pixel("series:u", 4, 2))
    page.tab.mouse.wheel(0, -200)
    zoomed = across("series:v", once=f"{width} < 7")
    page.set("parameters.h", 2.2)
    assert np.ptp(zoomed) < 7 and np.array_equal(across("series:v"), zoomed)
    page["Whole view"].click()
    assert_allclose(across("series:v", once=f"{width} > 7"), [0, 8])


def test_equations_follow_the_options(page):
    assert not page["equations"].locator("mfrac mi", has_text="∂").count()
    page.set("model.mortality", "food-competition")
    expect(page["equations"]).to_contain_text("max")
    page.set("space", "1D")
    expect(page["equations"]).to_contain_text("∇")
    page["Boundaries"].click()
    page.set("boundary.N.left", "value")
    page.set("boundary.N.left.value", 7)
    step(page, 1)
    assert page.data("profile:N", "w2")[0] > 5


def test_defaults_that_are_shown_do_not_become_choices(page):
    page["Numerics"].click()
    for space, tolerance in (("1D", 1e-4), ("no grid", 1e-8)):
        page.set("space", space)
        page.set("time.end", 20 * len(space))
        assert float(page["time.tolerance"].locator("input").input_value()) == tolerance


def test_a_bad_value_and_a_blow_up_are_shown_by_their_cause(page):
    page.type("parameters.h", -1)
    expect(page.message("parameters.h")).to_contain_text("negative")
    page.set("parameters.h", 2)
    expect(page.message("parameters.h")).to_be_hidden()
    page.type("parameters.h", 10)
    expect(page.message("parameters.h")).to_contain_text("Still using 2.")
    page.set("parameters.rho", 20)
    expect(page.message("parameters.h")).to_be_hidden()
    page.upload("mine.toml", HOSTILE)
    expect(page["status"]).to_contain_text("t = 2 of 2")
    page.set("parameters.r", 1)
    expect(page.message("equations.w.reaction")).to_contain_text("w grows without bound at t = 1")
    page.set("parameters.r", 0.25)
    expect(page.message("equations.w.reaction")).to_be_hidden()
    assert page.data("series:w", "w0")[-1] == pytest.approx(2)
    with page.redrawn():
        page.upload("mine.toml", HOSTILE)
    assert page.data("series:w", "w0")[-1] == pytest.approx(1.25)
    page.upload("empty.toml", "")
    expect(page.message("case")).to_contain_text("is missing")
    page.set("case", "pest-cycle")
    expect(page["title"]).to_contain_text("Recurring")


def test_text_stays_text_and_uploads_read_no_files(page):
    with page.redrawn():
        page.upload("mine.toml", HOSTILE)
    expect(page["title"]).to_have_text(tomllib.loads(HOSTILE)["title"])
    expect(page["slider:parameters.r"]).to_contain_text("<script>")
    assert not page.tab.evaluate("window.hit") and not page.tab.locator("img, b").count()
    Path("model.toml").write_text(HOSTILE.partition("[time]")[0])
    page.upload("other.toml", f"[model]\nfile = '{Path('model.toml').absolute()}'\n[time]\nend = 1")
    expect(page.message("case")).to_contain_text("may not read")


def test_two_tabs_and_a_page_that_lives_while_compiling(page, browser, server):
    other = Page(browser, server[0])
    before = other.data("phase", "w2")
    # A model of a form that no cache has seen.
    terms = " + ".join(
        f"sin(w)^{1 + digit % 7}*cos({k}*w)" for k, digit in enumerate(os.urandom(30))
    )
    page.upload("new.toml", HOSTILE.replace("r*w^2", f"r*exp(-({terms})^2)"))
    expect(page["notice"]).to_contain_text("compiles")
    page["Numerics"].click()
    expect(page["scheme.sigma"]).to_be_visible()
    assert_array_equal(other.data("phase", "w2"), before)
    other.set("parameters.h", 2)
    assert late_swing(other) < 1e-3
    expect(page["notice"]).to_be_hidden()
    other.tab.close()


def test_revert_recovers_from_a_dead_process(page, server):
    page.set("parameters.h", 2)
    for child in psutil.Process(server[1].pid).children():
        with suppress(psutil.Error):
            if "spawn_main" in " ".join(child.cmdline()):
                child.kill()
    page.type("parameters.h", 2.5)
    expect(page.message("equations")).to_contain_text("Revert")
    with page.redrawn():
        page["Revert"].click()
    assert late_swing(page) > 3


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "example.org"}, 403),
        ("/ws", {"Origin": "http://example.org", "Upgrade": "websocket"}, 403),
        ("/ws", {"Origin": "http://127.0.0.1:1", "Upgrade": "websocket"}, 403),
        ("/autoload.js", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
        ("/download/", {}, 403),
        ("/download/../x", {}, 403),
    ],
)
def test_only_its_own_origin(server, path, headers, status):
    connection = http.client.HTTPConnection(urlsplit(server[0]).netloc)
    connection.request("GET", path, headers=headers)
    assert connection.getresponse().status == status
    connection.close()


def test_it_listens_on_loopback_only(server):
    places = [
        c.laddr.ip for c in psutil.Process(server[1].pid).net_connections() if c.status == "LISTEN"
    ]
    assert places == ["127.0.0.1"]
    line = [sys.executable, "-m", "rdforest", "explore", f"--port={urlsplit(server[0]).port}"]
    taken = subprocess.run([*line, "--no-browser"], capture_output=True, text=True, timeout=60)
    assert taken.returncode == 2 and "cannot be used" in taken.stderr
