"""Images through any model of OpenCLIP."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamcc.core.extras import require
from streamcc.core.jit import Array
from streamcc.embedding.encoder import loading


class ImageEncoder:
    def __init__(self, name: str, device: str | None) -> None:
        require("open_clip", "embed", "a model for images")
        import open_clip

        self._device = device or best_device()
        with loading(name):
            model, tag = _open_clip_name(name)
            # A hub id or a folder brings its whole configuration. Of a tag's, OpenCLIP only warns.
            quick = bool(tag and open_clip.get_pretrained_cfg(model, tag).get("quick_gelu"))
            self._model, self._transform = open_clip.create_model_from_pretrained(
                model, tag, device=self._device, force_quick_gelu=quick
            )
        self._model.eval()

    def prepare(self, content: Path) -> Any:
        from streamcc.embedding.pictures import read_picture

        try:
            return self._transform(read_picture(content))
        except Exception as error:  # decoders raise errors of many types
            cause = getattr(error, "strerror", None) or error
            raise ValueError(f"not a readable image ({cause})") from None

    def encode(self, prepared: Sequence[Any]) -> Array:
        import torch

        with torch.inference_mode():
            images = torch.stack(list(prepared)).to(self._device)
            return self._model.encode_image(images, normalize=True).float().cpu().numpy()


def best_device() -> str:
    import torch

    gpus = {"cuda": torch.cuda, "mps": torch.backends.mps, "xpu": getattr(torch, "xpu", None)}
    return next((name for name, gpu in gpus.items() if gpu and gpu.is_available()), "cpu")


def _open_clip_name(name: str) -> tuple[str, str | None]:
    """The model and the tag of its weights, as OpenCLIP takes them."""
    import open_clip

    architecture, _, tag = name.partition("/")
    if os.path.isdir(name):
        return f"local-dir:{name}", None
    if name.startswith(("hf-hub:", "local-dir:")):
        return name, None
    if architecture in open_clip.list_models():
        tags = open_clip.list_pretrained_tags_by_model(architecture)
        if not tag and len(tags) != 1:
            raise ValueError(
                f"choose its weights, as {architecture}/TAG. The tags are: {', '.join(tags) or 'none'}"
            )
        return architecture, tag or tags[0]
    if not tag or name.startswith(("/", ".")):
        raise ValueError("it is not a folder, a hub id, or one of OpenCLIP's names")
    return f"hf-hub:{name}", None
