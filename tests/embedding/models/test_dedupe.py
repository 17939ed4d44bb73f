"""`dedupe` with real models."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from sklearn.datasets import load_sample_image

import streamcc

PARAPHRASES = [
    "My card has not arrived.",
    "The film was excellent.",
    "",
    "I am still waiting for the card.",
    "A really great movie!",
    "Bake the bread for an hour.",
]
CLUSTERS = [1, 2, 3, 1, 2, 6]


def test_a_model_finds_paraphrases_that_trigrams_miss():
    assert streamcc.dedupe(PARAPHRASES, threshold=0.6).duplicates == 0
    for model in "minilm", "sentence-transformers/all-MiniLM-L6-v2":
        found = streamcc.dedupe(PARAPHRASES, model=model, threshold=0.6)
        assert found.table["cluster"].to_pylist() == CLUSTERS


def test_the_prompt_reaches_the_model():
    """A long prompt drowns the texts, so that all are alike."""
    assert streamcc.dedupe(PARAPHRASES, model="minilm", prompt="word " * 300, threshold=0.99).clusters == 2


def test_a_folder_of_images(photos, clip):
    for name in "china", "flower":
        pixels = load_sample_image(f"{name}.jpg")
        tifffile.imwrite(photos / f"{name}.12.tif", pixels.astype(np.uint16) * 16)
        tifffile.imwrite(photos / f"{name}.float.tif", pixels.astype(np.float32) / 255, photometric="rgb")
    clusters = {}
    for row in streamcc.dedupe(photos, model=str(clip), threshold=0.85).table.to_pylist():
        clusters.setdefault(row["cluster"], []).append(Path(row["path"]).name[:3])
    assert sorted(clusters.values()) == [["chi"] * 4, ["cut"], ["flo"] * 4]


def test_the_onnx_extra_works_without_torch(tmp_path, minilm):
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}

    def run(program, *words, status=0):
        done = subprocess.run(
            [tmp_path / "env/bin" / program, *words], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr
        return done.stderr

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    run("pip", "install", "--no-compile", f"{Path(__file__).parents[3]}[onnx]")
    run("pip", "check")
    assert "No module named 'torch'" in run("python", "-c", "import torch", status=1)
    (tmp_path / "t.csv").write_text("id,text\n" + "".join(f"{i},{t}\n" for i, t in enumerate(PARAPHRASES)))
    (tmp_path / "t.txt").write_text(PARAPHRASES[0])

    run("streamcc", "embed", "t.txt", "-o", "v.npy")
    assert np.load(tmp_path / "v.npy") == pytest.approx(minilm.encode(PARAPHRASES[:1]), abs=1e-5)
    env["HF_HUB_OFFLINE"] = "1"  # once fetched, the model needs no network
    run("streamcc", "dedupe", "t.csv", "--model", "minilm", "--threshold", "0.6", "-o", "out.csv")
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [int(row["cluster"]) for row in rows] == CLUSTERS
    assert "[embed]" in run("streamcc", "dedupe", "t.csv", "--model", "a/b", "-o", "out.csv", status=2)
