"""The site that `make book` has built, in a real Chromium without a network."""

from urllib.parse import unquote, urldefrag

import pytest
from cases import ROOT, public_names

pytestmark = pytest.mark.browser

SITE = ROOT / "build" / "book" / "html"
NOTEBOOKS = [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/solutions/*.ipynb")]
CHAPTERS = sorted(x.relative_to(ROOT).with_suffix(".html").as_posix() for x in NOTEBOOKS)
SOURCES = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/practice/*.md")]
MANUAL = sorted(x.relative_to(ROOT).with_suffix(".html").as_posix() for x in SOURCES)
MANUAL.remove("docs/paper.html")  # It is the front page.
PAGES = ["index.html", "README.html", *CHAPTERS, *MANUAL]
SCREENS = {"laptop": {"width": 1366, "height": 768}, "phone": {"width": 375, "height": 667}}

# These are the things that stick out of the window, and have no box around them that scrolls.
CUT_OFF = """() => [...document.querySelectorAll("article *")].filter(x => {
    if (x.getBoundingClientRect().right <= innerWidth + 1) return false;
    if (x.closest("mjx-assistive-mml")) return false;
    for (let box = x; box.tagName != "ARTICLE"; box = box.parentElement)
        if (getComputedStyle(box).overflowX == "auto") return false;
    return true;
}).map(x => x.outerHTML.slice(0, 80))"""


@pytest.fixture
def visit(chromium):
    """Opens a page. At the end, nothing may have failed to load, to run or to stay offline."""
    context = chromium.new_context(offline=True)
    page = context.new_page()
    troubles = []
    page.on("requestfailed", lambda request: troubles.append(request.url))
    page.on("pageerror", lambda error: troubles.append(str(error)))

    def visit(name, screen="laptop"):
        page.set_viewport_size(SCREENS[screen])
        page.goto(f"{SITE.as_uri()}/{name}")
        page.evaluate(
            "window.MathJax?.startup?.promise.then(() => document.fonts.ready).then(() => 0)"
        )
        return page

    yield visit
    context.close()
    assert not troubles


@pytest.mark.parametrize("screen", SCREENS)
@pytest.mark.parametrize("name", PAGES)
def test_a_page_fits_and_shows_its_mathematics_and_pictures(name, screen, visit):
    page = visit(name, screen)
    page.evaluate("document.querySelectorAll('article details').forEach(x => x.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate(CUT_OFF) == []
    assert page.locator(".math mjx-container").count() == page.locator(".math").count()
    assert page.locator("mjx-merror, mjx-mtext[style*=red]").count() == 0
    assert "$" not in "".join(page.locator("article p").all_inner_texts())
    assert page.evaluate("[...document.images].every(x => x.naturalWidth > 0)")


def test_every_link_within_the_site_leads_somewhere(visit):
    links = set()
    for name in PAGES:
        links |= set(visit(name).evaluate("[...document.links].map(x => x.href)"))
    own = [urldefrag(x) for x in links if x.startswith("file:")]
    assert len(own) > len(PAGES)
    for address, anchor in own:
        path = SITE / unquote(address.removeprefix(f"{SITE.as_uri()}/"))
        assert path.is_file(), address
        assert not anchor or f'id="{unquote(anchor)}"' in path.read_text("utf-8"), (address, anchor)


def test_the_report_opens_the_site(visit):
    page = visit("index.html")
    assert page.locator("article h1").inner_text().startswith("A replication report")
    assert page.locator("article img").count() == 10


def test_search_finds_chapters_and_docstrings(visit):
    for words, found in [("martingale", "00_overview"), ("surface_grid", "api.html")]:
        page = visit(f"search.html?q={words}")
        page.locator(f"#search-results a[href*='{found}']").first.wait_for()


def test_a_solution_is_one_click_away_from_its_exercise(visit):
    page = visit("notebooks/01_endowment.html", "phone")
    assert "Never reduced:" not in page.content()
    page.get_by_text("Solution to exercise 1").click()
    page.wait_for_url("**/solutions/01_endowment.html")
    assert page.get_by_text("Never reduced: 8,770.29").is_visible()


def test_every_figure_has_its_caption_once_and_as_its_alternative_text(visit):
    captioned = {}
    for name in ["index.html", *CHAPTERS]:
        page = visit(name)
        captions = page.locator("article figure figcaption .caption-text").all_text_contents()
        images = page.locator("article img").all()
        assert [x.get_attribute("alt") for x in images] == captions
        text = page.locator("article").inner_text()
        assert all(text.count(x[:20]) == 1 for x in captions)  # Sphinx may curl a later quote.
        captioned[name] = captions
    of_the_report = captioned.pop("index.html")
    of_the_chapters = {x for captions in captioned.values() for x in captions}
    assert len(of_the_chapters) == len(list(ROOT.glob("figures/*.png")))
    assert set(of_the_report) < of_the_chapters


def test_an_equation_shows_its_number(visit):
    equations = visit("notebooks/00_overview.html").locator("article div.math")
    assert equations.locator("mjx-labels").count() == 13


def test_the_api_page_has_an_entry_for_every_public_name(visit):
    entries = visit("docs/api.html").evaluate("[...document.querySelectorAll('dt')].map(x => x.id)")
    assert public_names() <= set(entries)
