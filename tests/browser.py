"""Chromium, for the tests of pages."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    path = (
        os.environ.get("STREAMCC_TEST_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    )
    if not path:
        reason = "NO BROWSER: the pages are untested. Install chromium, or set STREAMCC_TEST_BROWSER"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)
