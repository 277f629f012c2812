"""The command as a user meets it: a real server, and a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import psutil
import pytest

pytest.importorskip("solara", reason="the dashboard extra is not installed")
playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
expect = playwright.expect

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
PATIENCE_MS = 180_000
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="no Chromium is on PATH")]


@contextmanager
def serving():
    """The dashboard and its address. Solara's source of missing files is a port that refuses."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        offline = {"SOLARA_ASSETS_CDN": f"http://127.0.0.1:{closed.getsockname()[1]}/"}
        command = [sys.executable, "-m", "epiplan", "dashboard", "--port", "0", "--no-browser"]
        with subprocess.Popen(
            command,
            env=os.environ | offline,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # A test run in the background would otherwise hand down its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as server:
            try:
                said = next(line for line in server.stdout if not line.startswith("Compiling"))
                assert said.startswith("The dashboard is at"), said
                yield server, re.search(r"http://[\d.]+:\d+", said)[0]
            finally:
                server.kill()


@contextmanager
def browsing(address):
    """The open page, and a list of all that went wrong in it."""
    faults = []

    def stay_local(route):
        if route.request.url.startswith(address):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1440, "height": 1000})
        page.set_default_timeout(PATIENCE_MS)
        page.route("**/*", stay_local)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
        page.goto(address)
        expect(page.locator(".current .today")).to_contain_text("Day 0 ")
        yield page, faults
        browser.close()


@pytest.fixture(scope="module")
def address():
    with serving() as (_, address):
        yield address


@pytest.fixture
def page(address):
    with browsing(address) as (page, faults):
        yield page
        assert faults == []


def press(page, label):
    page.get_by_role("button", name=label).click()


def pick(page, label, option):
    page.locator(".v-select", has=page.get_by_text(label, exact=True)).click()
    page.get_by_role("option", name=option, exact=True).click()


def slide(page, label, *keys):
    thumb = page.locator(".slider", has_text=label).get_by_role("slider")
    for key in keys:
        thumb.press(key)


def plot(page, title, part):
    return page.locator(".panel", has=page.get_by_role("heading", name=title)).locator(part)


def points(page, title):
    return plot(page, title, "polyline").get_attribute("points").split()


def test_a_slider_redraws_the_mean_field_and_playing_draws_the_agents(page):
    before = plot(page, "Infected", "img").get_attribute("src")
    slide(page, "Transmission per day", "ArrowRight")
    expect(page.get_by_text("Transmission per day: 0.21")).to_be_visible()
    expect(plot(page, "Infected", "img")).not_to_have_attribute("src", before)
    assert points(page, "Infected") == []

    press(page, "Step")
    expect(page.locator(".today")).to_contain_text("Day 7 ")
    titles = ("Infected", "Policy map", "Welfare lost so far")
    for title in titles:  # The panels follow the day's heading one by one.
        expect(plot(page, title, "polyline")).to_have_attribute("points", re.compile(r"\S \S"))
    stepped = {title: points(page, title) for title in titles}
    press(page, "▶")
    expect(page.locator(".today")).to_contain_text(re.compile(r"Day \d{3} "))
    press(page, "❚❚")
    for title in titles:
        assert len(set(points(page, title))) > len(stepped[title]) > 1

    press(page, "Reset")
    expect(page.locator(".today")).to_contain_text("Day 0 ")
    with page.expect_download() as saving:
        press(page, "Scenario file")
    saved = tomllib.loads(saving.value.path().read_text())
    assert saved["params"]["transmission_per_day"] == 0.21


def test_the_sliders_follow_the_model_and_a_finished_run_can_be_followed_by_another(page):
    pick(page, "Model", "testing")
    expect(page.get_by_text("Weekly signal if infected: 0.38")).to_be_visible()
    expect(page.get_by_text("Transmission per day")).to_have_count(0)
    expect(page.locator(".current .heading")).to_contain_text("Chari")
    press(page, "▶")
    expect(page.locator(".today")).to_contain_text("full welfare loss")
    expect(page.locator(".today")).to_contain_text("its cost is")
    pick(page, "Policy", "none")
    expect(page.locator(".current .heading")).to_contain_text("'none'")
    press(page, "Step")
    expect(page.locator(".today")).to_contain_text("Day 7 ")


def test_a_refusal_is_shown_and_can_be_undone(page):
    pick(page, "Policy", "constant")
    slide(page, "Lockdown depth", "End")
    expect(page.get_by_role("alert")).to_contain_text("allows a depth between 0 and 0.7")
    slide(page, "Lockdown depth", "Home")
    expect(page.locator(".current .heading")).to_contain_text("'constant'")
    expect(page.get_by_role("alert")).to_have_count(0)
    press(page, "Step")
    expect(page.locator(".today")).to_contain_text("Day 7 ")


def test_a_small_town_shows_its_traced_people(page):
    slide(page, "People", "Home", "ArrowRight", "ArrowRight")
    pick(page, "Contacts", "town")
    page.get_by_text("Trace contacts").click()
    expect(page.get_by_text("Share of contacts found")).to_be_attached()
    expect(page.locator(".current .heading")).to_contain_text("1,000 people")
    expect(plot(page, "Contact network", ".reading")).to_have_text(re.compile("^0 traced"))
    press(page, "▶")
    expect(plot(page, "Contact network", ".reading")).to_have_text(re.compile(r"^[1-9]\d* traced"))


def test_it_listens_on_loopback_and_ctrl_c_stops_it_silently_in_mid_play():
    with serving() as (server, address), browsing(address) as (page, _):
        sockets = psutil.Process(server.pid).net_connections()
        assert {s.laddr.ip for s in sockets} | {s.raddr.ip for s in sockets if s.raddr} == {
            "127.0.0.1"
        }
        press(page, "▶")
        expect(page.locator(".today")).not_to_contain_text("Day 0 ")
        server.send_signal(signal.SIGINT)
        assert server.wait(PATIENCE_MS / 1000) == 0
        assert server.stdout.read() == ""
