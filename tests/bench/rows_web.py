"""Rows on the web console with very many keys under one parent, timed inside Chromium."""

import importlib.util
import os
import shutil
import subprocess
from functools import partial
from statistics import median
from typing import Any, Callable

from lab import Lab
from report import Row, seconds
from rows import Rows, interleave
from servers import Failure
from sites import HEAD, TAIL, site_path

MANY, FEW, REPEATS = 100_000, 100, 9
SITE = """<IIsWebServer\tLocation ="{path}"
\t\tServerBindings=":80:site{number}.example.com"
\t\tServerComment="{comment}"
\t>
</IIsWebServer>
"""

# Goes to a URL, and gives the milliseconds until the page has laid out what is awaited.
TIME_VIEW = """
const [url, awaited, done] = arguments;
const began = performance.now();
const observer = new MutationObserver(() => {
  const has = ([selector, text]) => document.querySelector(selector)?.textContent.includes(text);
  if (!awaited.every(has)) return;
  observer.disconnect();
  document.body.getBoundingClientRect();
  done(performance.now() - began);
});
observer.observe(document.body, {childList: true, subtree: true, characterData: true});
location.hash = url;
"""

WORKS = {
    "opening a parent": ("#/keys/LM/W3SVC", [("h1", "W3SVC"), ("#tree", f"{FEW - 1:012}")]),
    "a search's first 50 hits": ("#/search?q=example", [(".lead", "50 keys with")]),
    "a search whose one hit is the last key": ("#/search?q=needle", [(".lead", "1 key with")]),
    "a search with no hit": ("#/search?q=absent", [(".lead", "0 keys with")]),
}


def start_console(lab: Lab, count: int) -> str:
    file = lab.folder() / "flat.xml"
    file.write_text(HEAD + "".join(
        SITE.format(path=site_path(n), number=n, comment=f"Site {n}" if n < count - 1 else "Needle")
        for n in range(count)) + TAIL)
    command = [str(lab.build / "bin/mbweb"), "--listen=0", "--socket", lab.daemon_on(file).address]
    server = lab.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    lab.callback(server.kill)
    assert server.stdout
    if not (url := server.stdout.readline().strip()):
        raise Failure("mbweb did not start")
    return url


def start_browser(lab: Lab) -> Any:
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver or not importlib.util.find_spec("selenium"):
        raise FileNotFoundError("Chromium, its driver or Selenium is missing")
    webdriver = importlib.import_module("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ("--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
             "--disable-background-networking --disable-component-update --window-size=1280,900")
    for flag in flags.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    browser = webdriver.Chrome(service=webdriver.chrome.service.Service(driver), options=options)
    lab.callback(browser.quit)
    return browser


def view_time(browser: Any, url: str, work: str) -> float:
    """Each time starts from the root's view, with the parent closed and so forgotten."""
    def once() -> float:
        browser.execute_async_script(TIME_VIEW, "#/keys/", [("h1", "The root"), ("#tree", "LM")])
        browser.execute_script("document.querySelector('[aria-level=\"2\"][aria-expanded=true] "
                               ".twisty')?.click()")
        return float(browser.execute_async_script(TIME_VIEW, *WORKS[work])) / 1000

    browser.get(url)
    browser.execute_async_script(TIME_VIEW, "#/status", [("h1", "Status")])
    return median(once() for _ in range(REPEATS))


def console(lab: Lab) -> Rows:
    many, few, browser = start_console(lab, MANY), start_console(lab, FEW), start_browser(lab)
    for work in WORKS:
        ours, theirs = interleave(lab, *(partial(view_time, browser, url, work)
                                         for url in (many, few)))
        yield Row(f"console: {work}, 100,000 keys", seconds, ours, "at 100", theirs, at_most=3)


GROUPS: dict[str, Callable[[Lab], Rows]] = {
    "console": console,
}
