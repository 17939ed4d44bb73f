"""The dashboard in Chromium, served by a real monitor."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect

import streamcc
from tests.browser import browser  # noqa: F401
from tests.kafka.support import Outsider, eventually, record, writing
from tests.monitor.support import PATIENCE
from tests.support import blobs

MARKUP = "<img src=x>"

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture
def watch(browser, start, topic_url):  # noqa: F811
    """Starts a monitor and opens its page, which must raise no error and ask no other server for anything."""
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))

    def watch(*flags):
        monitor = start(topic_url, *flags)
        monitor.until()
        page.on("request", lambda request: request.url.startswith(monitor.home) or faults.append(request.url))
        page.goto(monitor.home)
        return page, monitor

    yield watch
    page.close()
    assert not faults


def send(url, *messages):
    """Playwright holds this thread's event loop."""
    with ThreadPoolExecutor() as pool:
        pool.submit(Outsider(url).send, messages).result()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def brightness(page):
    colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
    return np.mean([int(part) for part in re.findall(r"\d+", colour)])


def test_the_page_follows_a_topic_of_vectors_without_being_reloaded(watch, topic_url):
    page, monitor = watch("--threshold=0.7", "--threshold=0.8", "--alert-below=0.6")
    cards, firing = page.locator(".series"), page.locator("#firing")
    expect(page.locator("#state")).to_have_text("Waiting")
    expect(cards.locator("h2")).to_have_text(["Similar at cosine ≥ 0.7", "Similar at cosine ≥ 0.8"])
    expect(cards.locator(".verdict")).to_have_text(["No estimate yet."] * 2)

    streamcc.produce(np.repeat(np.eye(32)[:10], 20, axis=0), topic_url)
    expect(cards.locator(".age")).to_contain_text(["Full estimate"] * 2)
    expect(cards.locator(".edges")).to_have_text(["1,900"] * 2)
    expect(cards.locator(".nodes")).to_have_text(["200"] * 2)
    expect(cards.locator(".range")).to_have_text(["1.00 (1.00 to 1.00)"] * 2)
    expect(cards.locator(".verdict")).to_have_text(["The items form clear groups."] * 2)
    expect(cards.locator(".value.of-full")).to_have_count(2)
    expect(page.locator("#rows")).to_have_text("200")
    expect(firing).to_be_hidden()

    streamcc.produce(blobs(200, 32, 4, 0.75, seed=0), topic_url)
    expect(firing).to_contain_text("below 0.6 at cosine ≥ 0.7")
    expect(page.locator("#alerts")).to_contain_text("Fired at cosine ≥ 0.7")
    expect(page).to_have_title(re.compile("^Alert: "))
    tops = cards.first.evaluate("card => [...card.querySelectorAll('.bar')].map(bar => bar.y1.baseVal.value)")
    assert tops[0] < tops[-1]  # The range has moved down the screen.
    cards.first.locator("svg").hover(position={"x": 31, "y": 50})
    expect(cards.first.locator(".readout")).to_contain_text("1.00 (1.00 to 1.00)")

    bad = (
        record(id=MARKUP, vector=[1, 2]),
        record(id="a", op=MARKUP),
        record(id="a", op=f"<b>{'x' * 200}</b>"),
    )
    send(topic_url, *bad)
    expect(page.locator("#rejected")).to_have_text("3")
    expect(page.locator("#rejections")).to_contain_text(MARKUP)
    expect(page.locator("#rejections")).to_contain_text("<b>xxx")
    expect(page.locator("img, #rejections b")).to_have_count(0)

    page.set_viewport_size({"width": 320, "height": 640})
    eventually(lambda: fits(page))
    light = brightness(page)
    page.emulate_media(color_scheme="dark")
    assert brightness(page) < 60 < 200 < light

    page.context.set_offline(True)
    expect(page.locator("#state")).to_have_text("Unreachable")
    page.context.set_offline(False)
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#notice")).to_be_hidden()

    monitor.kill()
    expect(page.locator("#notice")).to_contain_text("The monitor does not answer")
    expect(cards.locator(".nodes")).to_have_text(["200"] * 2)


def test_a_topic_of_edges_has_one_chart_and_no_threshold(watch, topic_url):
    streamcc.produce([("a", "a")], topic_url)
    page, _ = watch("--window=10m")
    expect(page.locator(".series h2")).to_have_text(["Clusterability"])
    expect(page.locator("#scope")).to_have_text(
        "A Kafka topic of edges · estimates cover the last 10 minutes"
    )
    expect(page.locator(".nodes")).to_have_text("1")
    expect(page.locator(".range")).to_have_text("–")
    expect(page.locator("#alerts")).to_contain_text("Alerts are off")
    streamcc.produce([("a", "b"), ("b", "c"), ("a", "c")], topic_url)
    expect(page.locator(".range")).to_have_text("1.00 (1.00 to 1.00)")
    with writing(Outsider(topic_url)) as (_, send_edge):
        send_edge(1)
        expect(page.locator("#unread")).to_contain_text("an open transaction holds back 1")
        expect(page.locator("#lag")).to_have_text("1")
    expect(page.locator("#unread")).to_have_text("Kafka records not read yet")
