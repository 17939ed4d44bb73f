"""all-MiniLM-L6-v2 on ONNX Runtime, without torch. It gives the vectors that sentence-transformers gives."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamcc.core.jit import Array
from streamcc.embedding.encoder import loading, usable_text

ONNX_COPY = "Xenova/all-MiniLM-L6-v2"
_REVISION = "751bff37182d3f1213fa05d7196b954e230abad9"
_WEIGHTS, _TOKENIZER = "onnx/model.onnx", "tokenizer.json"
_DIMENSIONS = 384
_TOKENS = 256
"""Where sentence-transformers cuts a text for this model. The tokenizer's own file says 128."""
_PROBE, _PROBE_START = "A probe.", (-0.0478, 0.0260, -0.0149, 0.0770, -0.0079, -0.0891)
"""A text, and how its vector starts. Other weights may need another pooling, so they are refused."""


def onnx_weights_in(folder: Path) -> Path | None:
    return next((path for path in (folder / _WEIGHTS, folder / "model.onnx") if path.is_file()), None)


class MiniLMEncoder:
    def __init__(self, name: str, prompt: str | None, batch_size: int) -> None:
        """`name` is a folder, or any of the model's names."""
        import onnxruntime
        from huggingface_hub import hf_hub_download

        self._prompt, self._batch_size = prompt or "", batch_size
        with loading(name):
            if weights := onnx_weights_in(Path(name)):
                tokenizer = Path(name, _TOKENIZER)
            else:
                tokenizer, weights = (
                    Path(hf_hub_download(ONNX_COPY, file, revision=_REVISION))
                    for file in (_TOKENIZER, _WEIGHTS)
                )
            self._tokenizer = _tokenizer_of(tokenizer)
            onnxruntime.disable_telemetry_events()
            options = onnxruntime.SessionOptions()
            options.log_severity_level = 4  # errors are raised as well
            self._session = onnxruntime.InferenceSession(str(weights), options, ["CPUExecutionProvider"])
            probe = self._pooled([self._tokenizer.encode(_PROBE).ids])[0]
            if not np.allclose(probe[: len(_PROBE_START)], _PROBE_START, atol=1e-3):
                raise ValueError("it is not all-MiniLM-L6-v2. Others need torch weights and the embed extra")

    def prepare(self, content: str) -> str:
        return usable_text(content)

    def encode(self, prepared: Sequence[str]) -> Array:
        tokens = [each.ids for each in self._tokenizer.encode_batch([self._prompt + t for t in prepared])]
        order = np.argsort([len(each) for each in tokens], kind="stable")  # which spares padding
        vectors = np.empty((len(tokens), _DIMENSIONS), np.float32)
        for start in range(0, len(order), self._batch_size):
            rows = order[start : start + self._batch_size]
            vectors[rows] = self._pooled([tokens[row] for row in rows])
        return vectors

    def _pooled(self, tokens: Sequence[Sequence[int]]) -> Array:
        """The mean of each text's tokens, as a unit vector."""
        lengths = np.array([len(each) for each in tokens])
        mask = np.arange(lengths.max()) < lengths[:, None]
        ids = np.zeros(mask.shape, np.int64)
        ids[mask] = np.concatenate(tokens)
        feed = {"input_ids": ids, "attention_mask": mask.astype(np.int64), "token_type_ids": 0 * ids}
        sums = self._session.run(None, feed)[0].sum(axis=1, where=mask[:, :, None])
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def _tokenizer_of(path: Path) -> Any:
    from tokenizers import Tokenizer

    cut = {"direction": "Right", "max_length": _TOKENS, "strategy": "LongestFirst", "stride": 0}
    settings = json.loads(path.read_bytes()) | {"truncation": cut, "padding": None}
    tokenizer = Tokenizer.from_str(json.dumps(settings))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer  # from version 1.0
