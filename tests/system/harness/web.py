"""A running mbweb, and a headless Chromium that uses it as a person would."""

import http.client
import json
import os
import shutil
import signal
import subprocess
from urllib.parse import quote, urlsplit

import pytest

from .programs import check_no_sanitizer_report, environment, program
from .waiting import PATIENCE, wait_for


class Web:
    """mbweb on a free port of loopback. `arguments` replace `--listen 0` if they name a port."""

    def __init__(self, socket, *arguments, user=None):
        if not {"--listen", "--metrics"} & set(arguments):
            arguments += ("--listen", "0")
        self.process = subprocess.Popen(
            [program("mbweb"), *arguments], env=environment(socket), encoding="utf-8",
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            **(user.popen_arguments() if user else {}))
        self.url = self.process.stdout.readline().strip()
        assert self.url, self.process.stderr.read()
        parts = urlsplit(self.url)
        self.address, self.token = parts.netloc, parts.fragment.removeprefix("token=")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        if self.process.returncode is None:
            self.process.send_signal(signal.SIGTERM)
            try:
                errors = self.process.communicate(timeout=PATIENCE)[1]
            finally:
                self.process.kill()
            check_no_sanitizer_report(errors)
            assert self.process.returncode == 0, errors

    def request(self, method, path, body=None, **headers):
        """The response, with its body in `text`."""
        connection = http.client.HTTPConnection(self.address, timeout=PATIENCE)
        try:
            connection.request(method, path, body,
                               {name.replace("_", "-"): value for name, value in headers.items()})
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    def post(self, call, body, **headers):
        return self.request("POST", f"/api/{call}", body, Authorization=f"Bearer {self.token}",
                            **headers)

    def call(self, call, status=200, **arguments):
        response = self.post(call, json.dumps(arguments))
        assert response.status == status, response.text
        return json.loads(response.text)


def start_chromium():
    """Skips the test if the browser, its driver or Selenium is missing."""
    webdriver = pytest.importorskip("selenium.webdriver")
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not browser or not driver:
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                 "disable-background-networking", "disable-component-update",
                 "disable-dev-shm-usage", "no-proxy-server", "window-size=1280,900",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                 *(["no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(f"--{flag}")
    return webdriver.Chrome(service=webdriver.chrome.service.Service(driver), options=options)


class Page:
    """The console in the browser. Each step waits for what it needs, and outlasts a redraw."""

    def __init__(self, driver, web):
        self.driver, self.web = driver, web
        driver.get(web.url)
        self.wait_for_text("#identity", "Live")

    def leave(self):
        """Fails if a script has thrown, or the content security policy has stopped something."""
        errors = [entry["message"] for entry in self.driver.get_log("browser")
                  if entry["source"] != "network"]
        self.driver.execute_script("sessionStorage.clear(); localStorage.clear()")
        self.driver.get("about:blank")
        assert errors == []

    def script(self, text, *arguments):
        return self.driver.execute_script(text, *arguments)

    def skip(self, seconds):
        """Moves on the timer by which the page judges other hosts."""
        self.script("const now = performance.now.bind(performance), ms = arguments[0] * 1000;"
                    "performance.now = () => now() + ms", seconds)

    def wait_for_texts(self, selector, expected):
        self.wait(lambda: self.texts(selector) == expected, f"{expected} in {selector}")

    def go(self, place, title):
        self.driver.execute_script("location.hash = arguments[0]", place)
        self.wait_for_text("main:not([aria-busy]) :is(h1, .blank h2)", title)

    def go_to_key(self, path):
        self.go(f"#/keys{quote(path)}", path.rpartition("/")[2])

    def texts(self, selector):
        return self.driver.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)", selector)

    def wait(self, condition, what):
        try:
            return wait_for(condition, what)
        except AssertionError as error:
            raise AssertionError(f"{error}; the page says:\n{self.texts('body')[0]}") from None

    def wait_for_text(self, selector, text=""):
        self.wait(lambda: any(text in each for each in self.texts(selector)),
                  f"{text!r} in {selector}")

    def wait_until_gone(self, selector):
        self.wait(lambda: not self.texts(selector), f"{selector} to go")

    def act(self, by, selector, action):
        from selenium.common import exceptions

        def attempt():
            try:
                action(self.driver.find_element(by, selector))
                return True
            except (exceptions.NoSuchElementException, exceptions.StaleElementReferenceException,
                    exceptions.ElementNotInteractableException,
                    exceptions.ElementClickInterceptedException):
                return False
        self.wait(attempt, selector)

    def click(self, selector):
        self.act("css selector", selector, lambda element: element.click())

    def press(self, label):
        """Clicks the last button, link or label that is called so. A dialog comes last."""
        called = f'normalize-space() = "{label}" or @aria-label = "{label}"'
        self.act("xpath", f"(//*[self::button or self::a or self::label][{called}])[last()]",
                 lambda element: element.click())

    def type(self, selector, text):
        """Replaces the field's text. A line end is the Enter key."""
        select_all = "\ue009a\ue000"
        self.act("css selector", selector, lambda element: element.send_keys(select_all + text))

    def keys(self, *keys):
        """Presses keys where the focus is. A name in capitals is one of Selenium's."""
        from selenium.webdriver import ActionChains, Keys

        ActionChains(self.driver).send_keys(*(getattr(Keys, key, key) for key in keys)).perform()

    def edit(self, name, text):
        self.press(f"Edit {name}")
        self.type("dialog :is(input, textarea)", text)
        self.accept()

    def accept(self):
        self.press("Add to edits")
        self.wait_until_gone("dialog")

    def review(self):
        self.go("#/review", "Review changes")

    def submit(self, message=""):
        """From any view, as far as pressing the button."""
        self.review()
        self.wait_for_text(".commit [aria-disabled=false]")
        self.type(".commit [name=message]", message + "\n")

    def commit(self, message=""):
        self.submit(message)
        self.wait_until_gone(".commit")


def row(name, section=""):
    """The selector of a value in the view of a key."""
    return f'{section} .setting[data-name="{name}"]'
