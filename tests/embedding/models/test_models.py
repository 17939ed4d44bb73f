"""`embed` with real models."""

import json
import shutil
import subprocess
import sys

import numpy as np
import open_clip
import pyarrow.parquet as pq
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file, save_file

import streamcc
from streamcc.embedding.clip import best_device

TEXTS = [
    "My card has not arrived.",
    "My card still hasn't come.",
    "Bake the bread for an hour.",
    "Bake this loaf for one hour.",
]


def test_texts_get_the_models_own_vectors_in_order(tmp_path, minilm):
    texts = [f"{text} {i}" for i in range(10) for text in TEXTS]
    assert streamcc.embed(texts, tmp_path / "v.npy", batch_size=1).rows == 40
    assert np.load(tmp_path / "v.npy") == pytest.approx(minilm.encode(texts), abs=1e-5)


def test_the_command_counts_empty_texts_and_loads_no_faiss(tmp_path):
    (tmp_path / "t.csv").write_text("id,text\n" + "".join(f"00{i},{t}\n" for i, t in enumerate(["", *TEXTS])))
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "streamcc",
        "embed",
        "t.csv",
        "-o",
        "v.parquet",
        "--json",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(run.stdout).items() >= {"rows": 4, "dimension": 384, "rejected": 1}.items()
    assert "t.csv, line 2: the text is empty" in run.stderr
    assert "faiss.loader" not in run.stderr
    table = streamcc.cluster(tmp_path / "v.parquet", threshold=0.6).table.sort_by("id")
    assert table["id"].to_pylist() == ["001", "002", "003", "004"]
    assert table["cluster"].dictionary_encode().chunk(0).indices.to_pylist() == [0, 0, 1, 1]


def test_vectors_go_to_a_topic(topic_url):
    streamcc.embed(TEXTS, topic_url)
    found = streamcc.estimate(topic_url, threshold=0.6)
    assert (found.nodes, found.edges.value) == (4, 2)


def test_copies_of_an_image_are_alike_and_a_broken_one_is_reported(tmp_path, photos, clip, caplog):
    result = streamcc.embed(photos, tmp_path / "v.parquet", model=str(clip), batch_size=3)
    assert (result.rows, result.dimension, result.rejected) == (4, 512, 1)
    assert "cut.png: not a readable image" in caplog.text
    rows = {row["id"]: np.array(row["vector"]) for row in pq.read_table(tmp_path / "v.parquet").to_pylist()}
    assert rows["china.png"] @ rows["copies/china é.JPG"] > 0.9 > 0.6 > rows["china.png"] @ rows["flower.png"]
    streamcc.embed(photos / "china.png", tmp_path / "one.parquet", model=str(clip))  # no batch statistics
    assert pq.read_table(tmp_path / "one.parquet")["vector"][0].as_py() == pytest.approx(
        rows["china.png"], abs=1e-5
    )
    with pytest.raises(streamcc.InputError, match=r"cut\.png"):
        streamcc.embed(photos, tmp_path / "none.parquet", model=str(clip), on_error="fail")
    assert not (tmp_path / "none.parquet").exists()


@pytest.mark.parametrize("damage", ["no file", "one tensor"])
@pytest.mark.parametrize("kind", ["texts", "images"])
def test_missing_weights_are_an_error(tmp_path, photos, clip, minilm, kind, damage):
    folder = tmp_path / "model"
    minilm.save(str(folder)) if kind == "texts" else shutil.copytree(clip, folder)
    (path,) = folder.glob("*.safetensors")
    weights = {name: tensor.clone() for name, tensor in load_file(path).items()}
    path.unlink()
    if damage == "one tensor":
        del weights[next(name for name in weights if "word_embeddings" in name or "conv1" in name)]
        save_file(weights, path, {"format": "pt"})
    with pytest.raises(streamcc.InputError, match="can't load the model"):
        streamcc.embed(TEXTS if kind == "texts" else photos, tmp_path / "v.parquet", model=str(folder))


def test_an_architecture_without_weights_is_an_error(tmp_path, photos):
    with pytest.raises(streamcc.InputError, match=r"choose its weights.*laion2b_s34b_b79k"):
        streamcc.embed(photos, tmp_path / "v.parquet", model="ViT-B-32")


@pytest.mark.filterwarnings("error:QuickGELU")
@pytest.mark.parametrize("quick", [True, False])
def test_a_tag_gets_the_activation_that_it_was_trained_with(tmp_path, photos, monkeypatch, quick):
    """OpenAI's own entry, with the weights of a small model in place of the download."""
    vision = {"image_size": 32, "patch_size": 16, "width": 64, "layers": 2}
    text = {"context_length": 8, "vocab_size": 16, "width": 8, "heads": 1, "layers": 1}
    config = {"embed_dim": 16, "vision_cfg": vision, "text_cfg": text}
    torch.manual_seed(0)
    trained = open_clip.CLIP(**config, quick_gelu=quick).eval()
    save_file(trained.state_dict(), weights := tmp_path / "w.safetensors")
    monkeypatch.setitem(open_clip.factory._MODEL_CONFIGS, "ViT-B-32", config)
    monkeypatch.setattr("open_clip.factory.download_pretrained", lambda *_, **__: str(weights))
    model = "ViT-B-32/openai" if quick else "ViT-B-32/laion2b_s34b_b79k"
    streamcc.embed(photos / "china.png", tmp_path / "v.parquet", model=model)
    pixels = open_clip.image_transform(32, is_train=False)(Image.open(photos / "china.png"))
    expected = trained.encode_image(pixels[None], normalize=True)[0].tolist()
    assert pq.read_table(tmp_path / "v.parquet")["vector"][0].as_py() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("present", ["cuda", "mps", "xpu", "cpu"])
def test_any_gpu_is_chosen(monkeypatch, present):
    for name, gpu in ("cuda", torch.cuda), ("mps", torch.backends.mps), ("xpu", torch.xpu):
        monkeypatch.setattr(gpu, "is_available", lambda name=name: name == present)
    assert best_device() == present


def test_e5_asks_for_its_prompt(tmp_path, caplog):
    streamcc.embed(TEXTS, tmp_path / "a.npy", model="intfloat/e5-small-v2", prompt="query: ")
    assert "prompt=" not in caplog.text
    streamcc.embed([f"query: {text}" for text in TEXTS], tmp_path / "b.npy", model="intfloat/e5-small-v2")
    assert 'add prompt="query: "' in caplog.text
    assert np.load(tmp_path / "a.npy") == pytest.approx(np.load(tmp_path / "b.npy"), abs=1e-5)


def test_images_take_no_prompt_and_no_model_for_texts(tmp_path, photos):
    with pytest.raises(streamcc.InputError, match="minilm is a model for texts"):
        streamcc.embed(photos, tmp_path / "v.parquet", model="minilm")
    with pytest.raises(streamcc.InputError, match="prompt= is for texts"):
        streamcc.embed(photos, tmp_path / "v.parquet", prompt="a photo")
