"""What all models have in common. One that lacks weights is refused, never run with random ones."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from streamcc.core.errors import InputError
from streamcc.core.jit import Array


class Encoder(Protocol):
    def prepare(self, content: Any) -> Any:
        """What `encode` takes. It raises ValueError, with the cause, for content that can't be used."""

    def encode(self, prepared: Sequence[Any]) -> Array:
        """A unit vector a row."""


def usable_text(text: str) -> str:
    if not text.strip():
        raise ValueError("the text is empty")
    return text.encode(errors="replace").decode()  # tokenizers refuse half a surrogate pair


@contextmanager
def loading(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the hub, safetensors, torch and ONNX Runtime each have their own
        cause = (str(error).strip() or repr(error)).splitlines()[0][:400]
        if _is_download(error):
            cause = (
                "it is not in the cache, and the Hugging Face hub can't be reached or won't give it. "
                "Check the network, or give --model a folder that holds it"
            )
        raise InputError(f"can't load the model {name}: {cause}") from None


def _is_download(error: BaseException | None) -> bool:
    """Libraries wrap the hub's error in their own."""
    while error is not None and type(error).__name__ != "LocalEntryNotFoundError":
        error = error.__cause__ or error.__context__
    return error is not None
