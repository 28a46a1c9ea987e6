"""/console in headless Chromium."""

import base64
import hashlib
import json
import os
import re
import shutil
import subprocess

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.keys import Keys

from harness import KEY, assert_ok, key_of, user_path, wait_until
from sandbox import faults

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
         "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
MARKUP = '<img src=x onerror="document.title=1"><b>Heron</b></td>&amp;<script>alert(1)</script>'
AWKWARD = """it's "$HOME" `id` $(id) !1 \\ {a,b} [1-2] 50%25 a+b&c=d#e?f/../青"""
UNITS = {"µs": 1e-6, "ms": 1e-3, "s": 1}
PATIENCE = 60


def start_chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)


class Console:
    """The page, worked with the keyboard alone."""

    def __init__(self, browser, gateway):
        self.browser, self.origin = browser, gateway.url
        self.resize(1280)
        browser.get(f"{gateway.url}/console")

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def resize(self, width, height=900):
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})

    def prefer(self, scheme):
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def texts(self, selector):
        """Of the visible elements that match."""
        return self.run("""return [...document.querySelectorAll(arguments[0])]
            .filter(node => node.checkVisibility()).map(node => node.textContent)""", selector)

    def wait_for(self, selector, pattern):
        return wait_until(
            lambda: next((text for text in self.texts(selector) if re.search(pattern, text)), None),
            PATIENCE, f"{pattern!r} in {selector}")

    def press(self, selector, *keys):
        self.browser.find_element("css selector", selector).send_keys(*keys)

    def submit(self, selector, text):
        self.run("document.querySelector(arguments[0]).value = arguments[1]", selector, text)
        self.press(selector, Keys.ENTER)

    def connect(self, key=KEY):
        self.submit("#key", key)
        self.wait_for("#providers h3", ".")

    def user(self):
        return dict(zip(self.texts("#user dt"), self.texts("#user dd")))

    def paste(self, pane):
        """What the pane's curl line prints in a shell."""
        line, = self.texts(f"{pane} code")
        return subprocess.run(
            ["bash", "-H", "-o", "history"], input=line + "\n", capture_output=True, check=True,
            env={"PATH": os.environ["PATH"], "IDMUX_KEY": KEY}, text=True, timeout=PATIENCE).stdout

    def check_conduct(self):
        """Chromium logs each error status by itself; anything else is the page's fault."""
        complaints = [entry for entry in self.browser.get_log("browser")
                      if entry["source"] != "network"]
        events = [json.loads(entry["message"])["message"]
                  for entry in self.browser.get_log("performance")]
        urls = {event["params"]["request"]["url"] for event in events
                if event["method"] == "Network.requestWillBeSent"
                and event["params"]["documentURL"].startswith(self.origin)}
        assert not complaints
        assert f"{self.origin}/providers" in urls
        assert all(url.startswith((self.origin + "/", "data:")) for url in urls), urls
        assert not any("key-of" in url for url in urls)


@pytest.fixture(scope="module")
def browser():
    with start_chromium() as driver:
        yield driver


@pytest.fixture
def open_console(browser, start_gateway):
    """Names start_gateway so that the page is left before its gateway stops."""
    opened = []

    def open_page(gateway):
        opened.append(Console(browser, gateway))
        return opened[-1]

    yield open_page
    browser.get("about:blank")
    for console in opened:
        console.check_conduct()


def test_the_policy_allows_the_page_s_own_code_and_nothing_else(api):
    reply = api.get("/console", key=None)
    policy = dict(part.split(" ", 1)
                  for part in reply.headers["Content-Security-Policy"].split("; "))

    for tag in ("script", "style"):
        code, = re.findall(rf"<{tag}[^>]*>(.*?)</{tag}>", reply.text, re.DOTALL)
        digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
        assert policy.pop(f"{tag}-src") == f"'sha256-{digest}'"
    assert policy == {
        "default-src": "'none'", "connect-src": "'self'", "img-src": "data:", "base-uri": "'none'",
        "form-action": "'none'", "frame-ancestors": "'none'", "trusted-types": "'none'",
        "require-trusted-types-for": "'script'"}
    assert reply.headers["X-Content-Type-Options"] == "nosniff"
    assert reply.headers["Referrer-Policy"] == "no-referrer"


def test_search_pages_and_look_up_show_markup_as_text(open_console, gateway, sandbox, browser):
    users = sandbox.mini.add_users(12, nickname=MARKUP, ledger=2**63 - 1)
    console = open_console(gateway)
    console.connect()

    browser.switch_to.active_element.send_keys(Keys.ENTER)
    console.wait_for("#found", "1–10 of 12")
    console.wait_for("#found p", "Skipped wallet: .*cannot list")
    first_page = console.texts("#found td button")
    assert console.texts("#found td:nth-child(2)") == [MARKUP] * 10

    console.press("#next", Keys.ENTER)
    console.wait_for("#found", "11–12 of 12")
    assert sorted(first_page + console.texts("#found td button")) == sorted(
        f"mini:{user.subject}" for user in users)
    assert browser.switch_to.active_element.text == "Next"
    console.press("#previous", Keys.ENTER)
    console.wait_for("#found", "1–10 of 12")
    assert console.texts("#found td button") == first_page

    console.press("#found td button", Keys.ENTER)
    console.wait_for("#user .pill", "Cache-Status: idmux; fwd=miss")
    shown = console.user()
    assert (shown["id"], shown["nickname"]) == (first_page[0], MARKUP)
    assert shown["attributes.ledger"] == str(2**63 - 1)
    assert shown["picture"].startswith("https://example.com/")
    assert console.run("return document.querySelectorAll('main :is(img, b, script)').length") == 0

    console.press("#id", Keys.ENTER)
    console.wait_for("#user .pill", "hit; detail=memory")
    console.press("#fresh", Keys.SPACE)
    console.press("#id", Keys.ENTER)
    console.wait_for("#user .pill", "fwd=request")
    assert "fwd=request" in console.paste("#user")
    assert not browser.get_log("browser")

    console.resize(320)
    assert console.run("const page = document.documentElement;"
                       "return page.scrollWidth - page.clientWidth") == 0
    brightness = {}
    for scheme in ("dark", "light"):
        console.prefer(scheme)
        colour = console.run("return getComputedStyle(document.body).backgroundColor")
        brightness[scheme] = sum(map(int, re.findall(r"\d+", colour))) / 3
    assert brightness["dark"] < 64 and brightness["light"] > 192


def test_the_curl_line_works_as_pasted(open_console, gateway, sandbox):
    sandbox.chat.add_user(_id=AWKWARD, nickname=AWKWARD)
    sandbox.chat.add_user()
    expected = assert_ok(gateway.api.get(user_path("chat", AWKWARD)))
    console = open_console(gateway)
    console.connect()

    console.submit("#id", f"chat:{AWKWARD}")
    console.wait_for("#user dd", "^chat:")
    assert json.loads(console.paste("#user").partition("\n\n")[2]) == expected

    console.press("#provider", "chat")
    console.press("#filter", "nickname")
    console.submit("#text", AWKWARD)
    console.wait_for("#found", "1–1 of 1")
    assert json.loads(console.paste("#found"))["users"] == [expected]


def test_a_narrow_key_sees_no_more_than_it_may(open_console, start_gateway, sandbox, browser):
    gateway = start_gateway(callers={"narrow": {
        "scopes": ["users:read"], "providers": ["mini"], "fields": ["nickname"]}})
    user, other = sandbox.mini.add_user(nickname="Juniper"), sandbox.web.add_user(nickname="Pebble")
    console = open_console(gateway)

    # The wide key goes first, and has to leave nothing behind: not even a reply that comes late.
    console.connect()
    console.submit("#text", "")
    console.wait_for("#found", "Pebble")
    assert KEY not in browser.page_source + console.run("""return JSON.stringify([
        localStorage, sessionStorage, document.cookie, location.href,
        [...document.querySelectorAll("input")].map(input => input.value)])""")
    with sandbox.web.hold("read") as gate:
        console.submit("#id", f"web:{other.subject}")
        gate.wait()
        console.press("#forget", Keys.ENTER)
        console.connect(key_of("narrow"))
    wait_until(lambda: console.run("""return performance.getEntriesByType("resource")
        .some(entry => entry.name.includes("/users/web:"))"""), PATIENCE)

    console.wait_for("#plots-note", "lacks the admin scope")
    assert console.texts("#providers h3") == ["mini"] and not console.texts("figure")
    assert not re.search("Pebble|wallet", browser.page_source)

    console.submit("#id", f"mini:{user.subject}")
    console.wait_for("#user dd", "Juniper")
    assert set(console.user()) == {"id", "provider", "subject", "nickname"}
    console.submit("#id", f"web:{other.subject}")
    console.wait_for("#user .notice", "^403 forbidden")
    assert not console.user()
    console.submit("#text", "")
    console.wait_for("#found .notice", "^403 forbidden: .*users:list")

    browser.refresh()
    assert console.texts("#welcome") and not console.texts("main")


def test_plots_and_health_follow_the_traffic(open_console, start_gateway, sandbox):
    gateway = start_gateway(providers={"mini": {"timeout": "30s"}})
    known, slow = sandbox.web.add_user(), sandbox.mini.add_user()
    assert_ok(gateway.api.get(user_path("web", known)))
    console = open_console(gateway)
    console.connect()
    console.wait_for("#providers article", "^webonlyidok.*canread, me, list, sessions")
    console.wait_for("#providers article", "^chatimkitnot called yet.*writesnickname, picture")

    # Polls wait here, so that all of the traffic falls between two of them.
    console.run("""const send = fetch;
        window.held = [];
        window.fetch = (...request) => new Promise(go => held.push(go)).then(() => send(...request))
    """)
    wait_until(lambda: console.run("return held.length"), PATIENCE)
    for _ in range(6):
        assert_ok(gateway.api.get(user_path("web", known)))
    sandbox.mini.inject(faults.Delay(0.3), "read")
    assert_ok(gateway.api.get(user_path("mini", slow)))
    sandbox.chat.stop()
    assert gateway.api.get("/users/chat:gone").status == 503
    console.run("held.splice(0).forEach(go => go())")

    console.wait_for("figure .pill", "^hits 75%$")
    figures = dict(text.split(" ", 1) for text in console.texts("figure .pill"))
    seconds = {name: float(figures[name].split()[0]) * UNITS[figures[name].split()[1]]
               for name in ("p50", "p99")}
    rates = {name: float(figures[name].removesuffix("/s")) for name in ("all", "5xx")}
    assert 0 < seconds["p50"] < seconds["p99"] and seconds["p99"] > 0.25
    assert rates["all"] / rates["5xx"] == pytest.approx(8, rel=0.15)
    assert {"100%", "1 ms", "0/s", "1 min ago", "now"} <= set(console.texts("svg text"))
    assert console.run("""return [...document.querySelectorAll("path")]
        .map(path => path.getBBox().x > 0)""") == [True] * 5
    console.wait_for("#providers article", "^chatimkitfailingprovider_unavailable")


def test_errors_name_their_cause(open_console, start_gateway, sandbox):
    gateway = start_gateway(callers={"leaver": {}})
    sandbox.web.add_user()
    console = open_console(gateway)

    console.submit("#key", "钥匙")
    console.wait_for("#trouble", "not a caller key")
    console.submit("#key", key_of("nobody"))
    console.wait_for("#trouble", "^401 unauthenticated")
    console.connect(key_of("leaver"))
    assert not console.texts("#trouble")

    console.submit("#id", "chat:nobody")
    request_id = console.wait_for("#user .notice", "^404 user_not_found").split()[-1].rstrip(")")
    wait_until(lambda: request_id in gateway.stdout)
    sandbox.mini.stop()
    console.submit("#text", "")
    console.wait_for("#found .notice", "Partial result: mini failed with provider_unavailable")
    assert len(console.texts("#found td button")) == 1

    gateway.reload(callers={"leaver": None})
    console.wait_for("#trouble", "^401 unauthenticated")
    assert not console.texts("main")

    console.connect()
    gateway.stop()
    console.submit("#id", "chat:nobody")
    console.wait_for("#user .notice", "The gateway did not answer")
