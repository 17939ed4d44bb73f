"""Texts through any model of sentence-transformers, on torch."""

from collections.abc import Sequence

import numpy as np

from streamcc.core.jit import Array
from streamcc.embedding.encoder import loading, usable_text


class SentenceEncoder:
    def __init__(self, name: str, prompt: str | None, device: str | None, batch_size: int) -> None:
        import torch
        from sentence_transformers import SentenceTransformer
        from transformers.utils.logging import disable_progress_bar

        disable_progress_bar()
        self._prompt, self._batch_size, draws = prompt, batch_size, torch.get_rng_state()
        with loading(name):
            self._model = SentenceTransformer(name, device=device)
            # transformers only warns of missing weights, and draws them. If any matter, two loads differ.
            if not torch.equal(draws, torch.get_rng_state()):
                probes = [
                    each.encode("A probe.")
                    for each in (self._model, SentenceTransformer(name, device=device))
                ]
                if not np.allclose(probes[0], probes[1], atol=1e-4):
                    raise ValueError("some of its weights are missing")

    def prepare(self, content: str) -> str:
        return usable_text(content)

    def encode(self, prepared: Sequence[str]) -> Array:
        options = {"batch_size": self._batch_size, "normalize_embeddings": True, "show_progress_bar": False}
        return np.asarray(self._model.encode(list(prepared), prompt=self._prompt, **options), np.float32)
