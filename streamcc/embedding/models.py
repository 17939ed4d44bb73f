"""Which encoder a model's name stands for."""

import logging
import re
from pathlib import Path

from streamcc.core.errors import InputError
from streamcc.core.extras import is_installed, require
from streamcc.embedding.clip import ImageEncoder
from streamcc.embedding.encoder import Encoder
from streamcc.embedding.minilm import ONNX_COPY, MiniLMEncoder, onnx_weights_in
from streamcc.embedding.sentences import SentenceEncoder
from streamcc.embedding.trigrams import TrigramEncoder

logger = logging.getLogger("streamcc")

TEXT_MODEL = "sentence-transformers/all-MiniLM-L6-v2"
IMAGE_MODEL = "ViT-B-32/laion2b_s34b_b79k"
TRIGRAMS = "trigrams"

_ONNX_FIRST = ("minilm", ONNX_COPY.lower())
_TORCH_FIRST = (TEXT_MODEL.lower(), "all-minilm-l6-v2")
"""Names of the default model. Each runs on the other library if its own is not installed."""
_ONNX_MODULES = ("onnxruntime", "tokenizers", "huggingface_hub")
_NEEDS_PROMPT = re.compile(r"(?i)\be5-(small|base|large)")


def image_encoder(name: str, device: str | None = None) -> Encoder:
    if name.lower() in (TRIGRAMS, *_ONNX_FIRST, *_TORCH_FIRST) and not Path(name).is_dir():
        raise InputError(f"{name} is a model for texts. Images need one of OpenCLIP, such as {IMAGE_MODEL}")
    return ImageEncoder(name, device)


def text_encoder(
    name: str, *, prompt: str | None = None, device: str | None = None, batch_size: int = 32
) -> Encoder:
    """By name, hub id or folder. `prompt` goes before each text.

    Trigrams all weigh the same here, so that with any model a vector depends on its own text alone.
    """
    folder, has_torch, on_cpu = Path(name), is_installed("sentence_transformers"), device in (None, "cpu")
    torch_can = any(path.suffix in (".safetensors", ".bin") for path in folder.rglob("*"))
    onnx_can = onnx_weights_in(folder) is not None
    if torch_can or onnx_can:
        onnx_first, torch_name = not torch_can, name
    elif name == TRIGRAMS:
        if prompt is not None or not on_cpu:
            raise InputError(f"{'--prompt' if on_cpu else '--device'} is for neural models, not for trigrams")
        return TrigramEncoder()
    else:
        onnx_can, onnx_first = name.lower() in _ONNX_FIRST + _TORCH_FIRST, name.lower() in _ONNX_FIRST
        torch_can, torch_name = True, TEXT_MODEL if onnx_can else name
    has_onnx = all(map(is_installed, _ONNX_MODULES))
    if onnx_can and on_cpu and ((onnx_first and has_onnx) or not (has_torch and torch_can)):
        for module in _ONNX_MODULES:
            require(module, "onnx", f"the model {name}")
        return MiniLMEncoder(name, prompt, batch_size)
    require("sentence_transformers", "embed", f"the model {name}" + ("" if on_cpu else f" on {device}"))
    if onnx_can and not torch_can:
        raise InputError(f"{name} has only ONNX weights, which run on the CPU: leave out --device")
    if prompt is None and _NEEDS_PROMPT.search(folder.name):
        logger.warning("%s was trained with a prefix: add --prompt 'query: '", name)
    return SentenceEncoder(torch_name, prompt, device, batch_size)
