import json

import open_clip
import pytest
from PIL import Image
from safetensors.torch import save_file
from sentence_transformers import SentenceTransformer
from sklearn.datasets import load_sample_image


@pytest.fixture(scope="session")
def minilm():
    return SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """An OpenCLIP folder whose image tower is a pretrained ResNet."""
    folder = tmp_path_factory.mktemp("clip")
    vision = {
        "timm_model_name": "resnet18.a1_in1k",
        "timm_pool": "avg",
        "timm_proj": "none",
        "image_size": 224,
    }
    text = {"context_length": 8, "vocab_size": 16, "width": 8, "heads": 1, "layers": 1}
    model = open_clip.CLIP(512, vision | {"timm_model_pretrained": True}, text)
    save_file(model.state_dict(), folder / "open_clip_model.safetensors")
    config = {"model_cfg": {"embed_dim": 512, "vision_cfg": vision, "text_cfg": text}}
    (folder / "open_clip_config.json").write_text(json.dumps(config))
    return folder


@pytest.fixture
def photos(tmp_path):
    (folder := tmp_path / "photos/copies").mkdir(parents=True)
    for name in "china", "flower":
        image = Image.fromarray(load_sample_image(f"{name}.jpg"))
        image.save(folder.parent / f"{name}.png")
        (exif := Image.Exif())[0x0112] = 6  # as a phone stores it: on its side
        image.resize((480, 320)).rotate(90, expand=True).save(folder / f"{name} é.JPG", exif=exif)
    (folder / "cut.png").write_bytes((folder.parent / "china.png").read_bytes()[:5000])
    (folder / "notes.txt").write_text("no image")
    return folder.parent
