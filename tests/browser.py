"""A report as a browser shows it, on a laptop and on a phone."""

import shutil

import pytest

SCREENS = ((1366, 768), (390, 844))
_PROBE = """() => {
    const box = (each) => each.getBoundingClientRect();
    const first = [...document.querySelectorAll(".verdict, .answer, .first img")];
    const below = first.filter((each) => box(each).bottom > innerHeight).map((each) => each.alt || each.innerText);
    const text = document.querySelector(".first").innerText + document.querySelector(".about").innerText;
    document.querySelectorAll("details").forEach((each) => (each.open = true));
    const cut = [...document.querySelectorAll("body *")].filter(
        (each) => box(each).right > innerWidth + 1 || (each.clientWidth && each.scrollWidth > each.clientWidth + 1));
    const empty = [...document.querySelectorAll("table")].flatMap((table) => [...table.rows[0].cells].filter(
        (_, n) => [...table.rows].slice(1).every((row) => /^[\\s–]*$/.test(row.cells[n].textContent))));
    return {text, below, figures: document.querySelectorAll(".first img").length,
        cut: cut.map((each) => each.outerHTML.slice(0, 80)), empty: empty.map((each) => each.textContent)};
}"""


def first_screen(path):
    """Its text. The answers and a figure must lie on it, nothing be cut off or empty, and nothing be fetched."""
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("there is no Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
        browser = driver.chromium.launch(
            executable_path=program, args=[*quiet, "--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        for width, height in SCREENS:
            page, requests = browser.new_page(viewport={"width": width, "height": height}), []
            page.on("request", lambda request, requests=requests: requests.append(request.url))
            page.goto(path.resolve().as_uri())
            found = page.evaluate(_PROBE)
            assert (found["figures"], found["below"], found["cut"], found["empty"]) == (1, [], [], []), (width, found)
            assert [url for url in requests if not url.startswith("data:")] == [path.resolve().as_uri()]
    return found["text"]
