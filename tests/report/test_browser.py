"""The review page in Chromium."""

import csv
from pathlib import Path

import pyarrow as pa
import pytest
from playwright.sync_api import expect

import streamcc
from streamcc.report import contents
from streamcc.report.page import write_review
from streamcc.report.review import KeptCurve, RowSources
from tests.browser import browser  # noqa: F401
from tests.report.pages import review_of

MARKUP = "</script><!--<img src=x onerror=alert(1)>{{ 7 }}&amp;"
IDS = [
    "a,b",
    'say "x"',
    "007",
    "7",
    "a.csv:3",
    "=1+1",
    "#x",
    " pad ",
    "'=y",
    "two\nlines",
    "שלום",
    "-5",
    MARKUP,
    "__proto__",
]


@pytest.fixture
def page(browser, tmp_path, monkeypatch):  # noqa: F811
    """It must raise no error, and ask for nothing but itself."""
    monkeypatch.chdir(tmp_path)
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url.endswith("/r.html") or faults.append(request.url))
    yield page
    page.close()
    assert not faults


def visit(page, review=None):
    if review:
        write_review("r.html", review)
    page.goto(Path("r.html").absolute().as_uri())


def press(page, keys):
    for key in keys:
        page.keyboard.press(key)


def download(page):
    files = {}
    for mark, flag in ("same", "must_link"), ("different", "cannot_link"):
        with page.expect_download() as started:
            page.click(f"[data-download={mark}]")
        files[flag] = started.value.suggested_filename
        started.value.save_as(files[flag])
    return files


def groups(result):
    table = result.table.to_pandas()
    return {frozenset(ids) for _, ids in table.groupby("cluster").id if len(ids) > 1}


def test_two_rounds_are_obeyed_whatever_the_ids(page):
    pairs = list(zip(IDS[::2], IDS[1::2], strict=True))
    scores = [0.51, 0.52, 0.53, 0.54, 0.49, 0.48, 0.47]
    with open("pairs.csv", "w", newline="", encoding="utf-8") as file:
        rows = [("u", "v", "p"), *((*pair, p) for pair, p in zip(pairs, scores, strict=True))]
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)

    def run(**links):
        result = streamcc.cluster("pairs.csv", score_column="p", threshold=0.5, report="r.html", **links)
        visit(page)
        return groups(result)

    assert run(cannot_link=[("7", "no longer here")]) == set(map(frozenset, pairs[:4]))
    press(page, "jddd")
    page.click("[data-view=near]")
    press(page, "jss")
    page.reload()
    files = download(page)
    assert "'=1+1" in Path("cannot-link.csv").read_text("utf-8")
    assert run(**files) == set(map(frozenset, pairs[3:6]))

    press(page, "jd")
    page.click("[data-view=near]")
    page.get_by_role("button", name="Same").first.click()
    page.click("[data-view=marks]")
    page.locator("article", has_text="a,b").get_by_role("button", name="Different").click()  # withdrawn
    assert run(**download(page)) == set(map(frozenset, [pairs[0], *pairs[4:]]))
    assert "no longer here" in Path("cannot-link.csv").read_text("utf-8")


def test_dedupe_obeys_the_marks(page):
    Path("a,1.csv").write_text("Name,zip\nAcme Tools,007\nAcme Tools,007\nGlobex Corporation,1\n")
    Path("b.csv").write_text("name\nGlobex Corporatoin\nInitech\n")

    def run(**links):
        files = ["a,1.csv", "b.csv"]
        result = streamcc.dedupe(files, text_column="name", threshold=0.4, report="r.html", **links)
        visit(page)
        assert page.inner_text("#duplicates") == str(result.duplicates)
        return result.table["cluster"].to_pylist()

    assert run() == ["a,1.csv:1", "a,1.csv:1", "a,1.csv:3", "a,1.csv:3", "b.csv:2"]
    assert page.locator("td[data-label=Name]").all_inner_texts()[:2] == [
        "Globex Corporation",
        "Globex Corporatoin",
    ]
    press(page, "jdp")
    page.click("[data-view=alone]")
    page.get_by_role("button", name="b.csv:2").click()
    press(page, "s")
    assert run(**download(page)) == ["a,1.csv:1", "a,1.csv:1", "a,1.csv:3", "b.csv:1", "a,1.csv:1"]


def test_matches_are_shown_but_not_marked(page):
    texts, reference = ["Acme Tools", "Globex Corporatoin", "Initech"], ["Globex Corporation", "ACME tools"]
    streamcc.dedupe(texts, against=reference, threshold=0.4, report="r.html")
    visit(page)
    assert [page.inner_text(each) for each in ("#rows", "#duplicates", "#kept")] == ["3", "2", "1"]
    assert page.locator("td[dir]").all_inner_texts() == [reference[0], texts[1], reference[1], texts[0]]
    assert page.locator("[data-mark]").count() == 0


def test_cells_stay_text_and_their_differences_are_marked(page):
    long = "word " * 300
    table = [
        [MARKUP, "Jonathan Smith", "שלום עולם", "東京都港区", long + "red " + long * 9, "Abba"],
        [MARKUP, "Jonathon Smith Abba", "שלום לכם", "東京都北区", long + "blue " + long * 10, ""],
    ]
    names = [MARKUP, *"bcdef"]
    visit(page, review_of([0, 0], [(0, 1, 0.7)], table, title=MARKUP, columns=names, notes=[MARKUP]))
    cells = page.locator("tr[tabindex] td[dir]")
    assert page.inner_text("h1") == f"Review of {MARKUP}"
    assert cells.first.inner_text() == MARKUP
    assert page.locator("img").count() == 0
    assert page.locator("tr[tabindex] mark.new").all_inner_texts()[:4] == ["Jonathon", "לכם", "北", "blue"]
    assert page.locator("tr[tabindex] mark mark").first.inner_text() == "o"
    assert page.inner_text("tr[tabindex] mark.moved").strip() == "Abba"
    assert cells.nth(2).evaluate("cell => getComputedStyle(cell).direction") == "rtl"
    assert len(cells.nth(4).inner_text()) < 500
    assert cells.nth(4).inner_text().endswith("more characters, which differ")
    page.get_by_text("Show long cells in full").click()
    assert len(cells.nth(4).inner_text()) > 2000
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_contradictions_stop_the_download(page):
    sources = RowSources("shop", pa.array([0, 1, 2, 0]).to_numpy())
    pairs = [(0, 1, 0.6), (0, 2, 0.7), (1, 2, 0.7), (1, 3, 0.4)]
    visit(page, review_of([0, 0, 0, 3], pairs, sources=sources))
    press(page, "ja")
    page.get_by_label("Compare the others").first.click()
    press(page, "jd")
    expect(page.locator("#contradiction")).to_contain_text("1 contradiction")
    expect(page.locator("[data-download=same]")).to_be_disabled()
    page.get_by_text("Settle before").click()
    assert page.locator("article").first.locator("li").count() == 3
    page.get_by_role("button", name="Unmark").first.click()
    expect(page.locator("[data-download=same]")).to_be_enabled()
    page.click("[data-view=near]")
    press(page, "js")
    page.get_by_text("Settle before").click()
    expect(page.locator("article").first).to_contain_text("two rows with the same shop")


def test_search_the_curve_and_pairs_of_ones_own(page, monkeypatch):
    monkeypatch.setattr(contents, "MOST_ROWS", 62)
    clusters = [row // 2 * 2 for row in range(60)] + list(range(60, 70))
    table = [[f"Café n{row}x"] for row in range(70)]
    visit(page, review_of(clusters, [], table, curve=KeptCurve([0.4, 0.5, 0.6], [30, 40, 55], "Estimated.")))
    assert "only the 62 rows in this page, of 70" in page.inner_text("#coverage")
    assert page.locator("article").count() == 20
    page.click("#more")
    assert page.locator("article").count() == 30
    page.press("#curve", "ArrowRight")
    assert page.inner_text("#reading") == "A threshold of 0.6 would keep about 55."
    page.keyboard.type("/N59X cafe")
    assert page.locator("h2 bdi").all_inner_texts() == ["58"]
    page.get_by_role("button", name="59").click()
    page.fill("#search", "n61x")
    page.click("[data-view=alone]")
    assert "2 of 10 rows" in page.inner_text("#showing")
    page.get_by_role("button", name="61").click()
    press(page, "s")
    assert [Path(name).read_text() for name in download(page).values()] == ["u,v\n59,61\n", "u,v\n"]


def test_without_storage_or_room_for_earlier_decisions_it_says_so(page, monkeypatch):
    monkeypatch.setattr(contents, "MOST_BYTES", 20_000)
    page.add_init_script("Object.defineProperty(window, 'localStorage', {get() { throw Error('denied') }})")
    visit(page, review_of([0, 0], cannot_link=pa.array([f"id{each}" for each in range(2000)])))
    expect(page.locator("#unsaved")).to_be_visible()
    expect(page.locator("#too-many")).to_be_visible()
    press(page, "jd")
    name = download(page)["cannot_link"]
    assert name != "cannot-link.csv"
    assert Path(name).read_text() == "u,v\n0,1\n"
