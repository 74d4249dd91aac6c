"""The browsers that the reports are tested in. Neither may use the network."""

import os
import shutil

import pytest

FLAGS = (
    "disable-gpu disable-quic no-first-run disable-background-networking "
    "disable-component-update disable-sync"
)
PREFERENCES = {
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}


def _found(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"no {names[0]}")


@pytest.fixture(
    scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.slow)]
)
def browser(request):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        if request.param == "chromium":
            program = os.environ.get("TAILCAST_BROWSER") or _found("chromium", "google-chrome")
            flags = [f"--{flag}" for flag in FLAGS.split()]
            yield driver.chromium.launch(executable_path=program, args=flags)
        else:
            # This channel drives an unpatched Firefox, through WebDriver BiDi.
            yield driver.firefox.launch(
                channel="moz-firefox",
                executable_path=_found("firefox", "firefox-esr"),
                firefox_user_prefs=PREFERENCES,
            )


@pytest.fixture
def chromium_only(request):
    """Playwright can print, and imitate a medium, only there."""
    if request.node.callspec.params["browser"] != "chromium":
        pytest.skip("needs Chromium")


@pytest.fixture
def page(browser):
    """A browser page that records console errors and requests in `page.trouble`."""
    with browser.new_page() as opened:
        opened.trouble = []
        opened.on(
            "console",
            lambda message: message.type == "error" and opened.trouble.append(message.text),
        )
        opened.on("pageerror", lambda error: opened.trouble.append(error))
        opened.on(
            "request",
            lambda request: request.url.startswith("file:") or opened.trouble.append(request.url),
        )
        yield opened
