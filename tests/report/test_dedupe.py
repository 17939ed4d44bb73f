"""`dedupe --report` on tables of unusual shapes. test_browser.py has the usual ones."""

import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as cli
from tests.report.pages import clusters_of, data_of


@pytest.fixture(autouse=True)
def page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "r.html"


@pytest.mark.parametrize(
    ("text", "clusters"), [("", []), ("a,1\n", []), (",1\n,2\n", []), ("ab,1\nab,2\n", [["1", "2"]])]
)
def test_tables_with_little_in_them(page, text, clusters):
    page.with_name("t.csv").write_text("name,n\n" + text)
    streamcc.dedupe("t.csv", text_column="name", report=page)
    assert clusters_of(data_of(page)) == clusters


def test_vectors_and_ids_are_no_columns_and_the_kept_row_leads(page):
    rows = [{"key": "x", "v": [1.0, 0], "n": 1}, {"key": "y", "v": [1, 0.1], "n": 2}]
    streamcc.dedupe(rows, vector_column="v", id_column="key", threshold=0.9, keep="max:n", report=page)
    assert clusters_of(data_of(page)) == [["y", "x"]]
    assert data_of(page)["columns"] == [{"name": "n", "compared": True}]


@pytest.mark.parametrize("flags", ["--report t.html", "--report r.html -o r.html", "--report t.txt"])
def test_it_is_refused_before_the_work(page, flags):
    page.with_name("t.html").write_text("name\na\n")
    result = CliRunner().invoke(cli, ["dedupe", "t.html", *flags.split()])
    assert result.exit_code == 2
    assert "can't write" in result.output
    assert [each.read_text() for each in page.parent.iterdir()] == ["name\na\n"]
