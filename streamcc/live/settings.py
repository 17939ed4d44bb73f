"""What live clusters are of. A state keeps these for life, as its pairs were chosen by them."""

from dataclasses import asdict, dataclass
from typing import Literal

from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.joins.scores import margin_below
from streamcc.live.scale import WeightScale

_HELD = {"adjacency": "edges without scores", "score": "scored pairs", "distance": "pairs with distances"}
_UNSET = {"unlisted": "chosen from the data", "topic": "none (files or Python)"}


@dataclass(frozen=True)
class LiveSettings:
    similarity: str | None
    """As in a result: cosine, dot or l2 for vectors, and adjacency, score or distance for pairs. None until
    the first batch shows whether the threshold is for cosines or for scores."""
    threshold: float | None = None
    objective: Literal["editing", "weighted"] = "editing"
    unlisted: float | None = None
    approximate: bool = False
    seed: int = 0
    topic: str | None = None
    """Its name alone, since brokers may move."""

    @property
    def kind(self) -> Kind | None:
        return None if self.similarity is None else "edges" if self.similarity in _HELD else "vectors"

    @property
    def held(self) -> str:
        """In words."""
        return _HELD.get(self.similarity or "", "vectors")

    @property
    def least_wanted(self) -> float:
        """The threshold of the search among vectors. Weights need the pairs that just miss ours too."""
        assert self.threshold is not None
        return self.threshold - self._sign * self._margin

    def scale(self) -> WeightScale | None:
        if self.objective != "weighted" or self.threshold is None:
            return None
        by_margin = self.unlisted is None and self.kind == "vectors"
        return WeightScale(self._sign * self.threshold, self._margin if by_margin else self.unlisted)

    def check(self, stored: "LiveSettings", folder: str) -> None:
        """Refuse a state that was made with others."""
        advice = "Give the same as before, or start a new state with the last clusters as --init"
        if stored.similarity and self.held != stored.held:
            raise InputError(f"{folder} holds {stored.held}, not {self.held}. {advice}")
        for (name, new), old in zip(asdict(self).items(), asdict(stored).values(), strict=True):
            if new != old and (name, old) != ("similarity", None):
                old, new = (_shown(name, each) for each in (old, new))
                raise InputError(f"{folder} was made with {name} {old}, not {new}. {advice}")

    @property
    def _sign(self) -> int:
        return -1 if self.similarity in ("distance", "l2") else 1

    @property
    def _margin(self) -> float:
        assert self.threshold is not None
        assert self.similarity is not None
        return margin_below(self.threshold, self.similarity) * (self.objective == "weighted")


def _shown(name: str, value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return _UNSET.get(name, "none") if value is None else str(value)
