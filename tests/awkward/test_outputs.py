"""No output replaces an input, and a result that can't be printed is no traceback."""

import json
import os
import pickle
from pathlib import Path

import click
import pytest
from click.testing import CliRunner
from pydantic import RootModel

import streamcc
from streamcc.cli import streamcc as command
from streamcc.cli.terminal import show
from streamcc.core.errors import InputError

EDGES = "u,v\na,b\nb,c\n"
VECTORS = "id,x0,x1,x2\na,1.0,0.1,0.5\nb,1.0,0.2,0.5\nc,-0.5,1.5,0.1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/e.csv").write_text(EDGES)


def run(line, **settings):
    return CliRunner(**settings).invoke(command, line.split())


@pytest.mark.parametrize(
    "line",
    [
        "cluster data/e.csv -o data/../data/e.csv",
        "cluster data -o data/e.csv",
        "cluster data/*.csv -o soft.csv",
        "cluster soft.csv -o hard.csv",
        "cluster other.csv --method cm --predictor spectral:data --dimensions 1 -o soft.csv",
        "bound data --certificate soft.csv",
        "sweep data --plot soft.png",
        "embed data -o soft.parquet",
    ],
)
def test_an_output_that_is_an_input_is_refused(line):
    for suffix in "csv", "png", "parquet":
        Path(f"soft.{suffix}").symlink_to("data/e.csv")
    os.link("data/e.csv", "hard.csv")
    result = run(line)
    assert (result.exit_code, "would be lost" in result.stderr) == (2, True)
    assert Path("data/e.csv").read_text() == EDGES


def test_results_remember_their_inputs():
    Path("v.svg").write_text(VECTORS)
    clustering = pickle.loads(pickle.dumps(streamcc.cluster("data", method="pivot")))
    swept = streamcc.sweep("v.svg", thresholds=[0.8])
    os.chdir("data")
    with pytest.raises(InputError, match="would be lost"):
        clustering.write("e.csv")
    with pytest.raises(InputError, match="would be lost"):
        swept.plot("../v.svg")
    assert swept == type(swept).model_validate_json(swept.model_dump_json())


def test_labels_are_updated_in_place_unless_a_column_would_be_lost():
    Path("l.csv").write_text("id,cluster\na,x\nb,x\nc,y\n")
    assert run("cluster data --init l.csv -o l.csv").exit_code == 0
    Path("l.csv").write_text("id,cluster\n1,1\n2,1\n")
    Path("n.txt").write_text("1 2\n")
    updated = run("cluster n.txt --init l.csv -o l.csv --quiet")
    assert (updated.exit_code, updated.stderr) == (0, "")
    Path("l.csv").write_text("id,cluster,note\na,x,1\nb,x,2\nc,y,3\n")
    assert "would be lost" in run("cluster data --init l.csv -o l.csv").stderr


def test_an_output_keeps_its_mode_and_its_link():
    Path("o.csv").touch(0o600)
    Path("link.csv").symlink_to("o.csv")
    assert run("cluster data --method pivot -o link.csv").exit_code == 0
    assert Path("link.csv").is_symlink()
    assert Path("o.csv").read_text().startswith("id,cluster")
    assert Path("o.csv").stat().st_mode & 0o777 == 0o600


def test_a_narrow_charset_gets_the_result():
    @click.command()
    def both():
        show("é ≥ 日", as_json=False)
        show(RootModel[str]("é ≥ 😀"), as_json=True)

    text, as_json = CliRunner(charset="cp1252").invoke(both).stdout.splitlines()
    assert (text, json.loads(as_json)) == ("é >= \\u65e5", "é ≥ 😀")


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [(OSError(28, "No space left"), 3, "standard output: No space"), (BrokenPipeError(), 141, "")],
)
def test_standard_output_fails(monkeypatch, error, code, message):
    def echo(text, file=None, real=click.echo):
        if file is None:
            raise error
        real(text, file=file)

    monkeypatch.setattr(click, "echo", echo)
    result = run("cluster data --method pivot")
    assert (result.exit_code, message in result.stderr) == (code, True)


def test_running_out_of_memory(monkeypatch):
    monkeypatch.setattr(streamcc, "cluster", lambda *_, **__: bytearray(1 << 62))
    result = run("cluster data")
    assert (result.exit_code, "out of memory" in result.stderr) == (3, True)


@pytest.mark.parametrize(
    "text",
    [
        "p cep 2000000000 1\n1 2\n",
        "%%MatrixMarket matrix coordinate pattern general\n2000000000 2000000000 1\n1 2\n",
        "% sym unweighted\n% 1 2000000000 2000000000\n1 2\n",
    ],
)
def test_a_tiny_file_that_declares_billions_of_nodes(text):
    Path("g").write_text(text)
    assert "320.0 GB" in run("cluster g").stderr
