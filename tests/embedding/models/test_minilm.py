"""The default model on ONNX Runtime."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from huggingface_hub import hf_hub_download

import streamcc
from streamcc.embedding import minilm as module
from streamcc.embedding import models

AWKWARD = [
    "a",
    "  Café  CRÈME\tbrûlée\n",
    "東京タワーの夜景 🙂",
    "a [SEP] b [PAD] \0 c",
    " ".join(f"word{i}" for i in range(70)),  # between the tokenizer's limit and the model's
    " ".join(f"word{i}" for i in range(900)),
    "x" * 500,
    *(f"My card {'still ' * i}has not arrived." for i in range(9, 0, -1)),
]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "copy").mkdir()
    for file in "tokenizer.json", "onnx/model.onnx":
        shutil.copy(hf_hub_download(module.ONNX_COPY, file, revision=module._REVISION), tmp_path / "copy")
    return tmp_path / "copy"


@pytest.mark.parametrize("prompt", [None, "query: "])
@pytest.mark.parametrize("name", ["minilm", models.TEXT_MODEL])
def test_both_libraries_give_the_models_own_vectors(tmp_path, minilm, name, prompt):
    streamcc.embed(AWKWARD, tmp_path / "v.npy", model=name, prompt=prompt, batch_size=5)
    expected = minilm.encode([(prompt or "") + text for text in AWKWARD])
    assert np.load(tmp_path / "v.npy") == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "lacks", "encoder"),
    [
        ("minilm", None, "MiniLMEncoder"),
        ("minilm", "onnxruntime", "SentenceEncoder"),
        (models.TEXT_MODEL, None, "SentenceEncoder"),
        (models.TEXT_MODEL, "sentence_transformers", "MiniLMEncoder"),
    ],
)
def test_which_library_runs(monkeypatch, name, lacks, encoder):
    monkeypatch.setattr(models, "is_installed", lambda module: module != lacks)
    assert type(models.text_encoder(name)).__name__ == encoder


def test_a_folder_serves_if_it_holds_this_model(tmp_path, folder, minilm):
    streamcc.embed(["half a pair \ud83d"], tmp_path / "v.npy", model=str(folder))
    assert np.load(tmp_path / "v.npy") == pytest.approx(minilm.encode(["half a pair ?"]), abs=1e-5)
    with pytest.raises(streamcc.InputError, match="leave out device="):
        streamcc.embed(["a text"], tmp_path / "v.npy", model=str(folder), device="cuda")
    words = (folder / "tokenizer.json").read_text("utf-8")
    (folder / "tokenizer.json").write_text(words.replace('"probe"', '"prrobe"'), "utf-8")
    with pytest.raises(streamcc.InputError, match="is not all-MiniLM-L6-v2"):
        models.text_encoder(str(folder))
    os.truncate(folder / "model.onnx", 1000)
    with pytest.raises(streamcc.InputError, match="can't load the model"):
        models.text_encoder(str(folder))


@pytest.mark.parametrize("name", ["minilm", models.TEXT_MODEL])
def test_without_a_network_or_a_copy_the_cause_is_named(tmp_path, name):
    (tmp_path / "t.txt").write_text("a text")
    run = subprocess.run(
        [
            sys.executable,
            "-m",
            "streamcc",
            "embed",
            tmp_path / "t.txt",
            "-o",
            tmp_path / "v.npy",
            "--model",
            name,
        ],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"HF_HUB_CACHE": str(tmp_path / "empty"), "HF_HUB_OFFLINE": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2
    assert "the Hugging Face hub can't be reached" in run.stderr
