"""The keywords that `LiveClusters` and `follow` share, checked before any data is read."""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from streamcc.api import mismatches
from streamcc.api.arguments import check_finite, method_options, one_of, whole
from streamcc.api.job import check_threshold
from streamcc.api.scoring import open_init
from streamcc.api.terms import TableSource, Terms
from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.labels.columns import Choice
from streamcc.labels.decisions import Decisions
from streamcc.labels.read import Labels
from streamcc.live.given import follow_decisions, start_from
from streamcc.live.settings import LiveSettings
from streamcc.live.tracker import Tracker


@dataclass(frozen=True)
class LiveTerms:
    asked: LiveSettings
    """Its similarity is None unless one was named."""
    decisions: Decisions
    init: tuple[Labels, str] | None
    """With the name that messages give them."""
    memory_limit: int | None

    @staticmethod
    def of(
        threshold: float | None = None,
        similarity: str | None = None,
        objective: str = "editing",
        unlisted: float | None = None,
        records: TableSource = None,
        one_per: str | None = None,
        must_link: TableSource = None,
        cannot_link: TableSource = None,
        init: Any = None,
        label_column: str | int | None = None,
        label_id_column: str | int | None = None,
        approximate: bool = False,
        seed: int = 0,
        memory_limit: int | str | None = None,
        charset: str | None = None,
    ) -> "LiveTerms":
        chosen = cast(Literal["editing", "weighted"], one_of("objective", objective, ("editing", "weighted")))
        options = method_options(objective=objective, unlisted=unlisted, memory_limit=memory_limit)
        if similarity is not None:
            one_of("similarity", similarity, ("cosine", "dot", "l2"))
        if threshold is not None:
            check_finite(threshold)
        asked = LiveSettings(
            similarity,
            None if threshold is None else float(threshold),
            chosen,
            options.get("unlisted"),
            bool(approximate),
            whole("seed", seed, 0),
        )
        return LiveTerms(
            asked,
            Terms.of(options, {"charset": charset}, records, one_per, must_link, cannot_link).decisions,
            open_init(init, charset, Choice(label_column, label_id_column)),
            options.get("memory_limit"),
        )

    def settings(
        self, source: str, kind: Kind, scored: bool = False, distance: bool = False, topic: str | None = None
    ) -> LiveSettings:
        """For a source of this kind, which may have scores. What doesn't suit it is refused."""
        asked, threshold = self.asked, self.asked.threshold
        if kind == "vectors":
            if threshold is None:
                raise InputError(
                    f"{mismatches.needs_threshold(source)}. A state needs the one it was made with"
                )
            check_threshold(threshold, asked.similarity)
            return replace(asked, similarity=asked.similarity or "cosine", topic=topic)
        if asked.approximate:
            raise mismatches.takes_no_index(source)
        if asked.objective == "weighted" and not scored:
            raise mismatches.needs_scores(source)
        if asked.similarity is not None or (threshold is not None and not scored):
            raise mismatches.takes_no_threshold(source)
        if scored and threshold is None:
            raise mismatches.scores_need_threshold()
        similarity = "adjacency" if not scored else "distance" if distance else "score"
        return replace(asked, similarity=similarity, topic=topic)

    def prepare(self, tracker: Tracker, composed: bool = False) -> None:
        """Before any record of this run: the labels to start from, and the constraints."""
        if self.init:
            start_from(tracker, *self.init)
        follow_decisions(tracker, self.decisions, composed)

    def declare(self, tracker: Tracker, composed: bool = False) -> None:
        """Make nodes of the records, and of the ends of must-links."""
        if (ids := self.decisions.declared(composed)) is not None:
            tracker.declare(ids)


def for_vectors(settings: LiveSettings, method: str) -> LiveSettings:
    """Those of a state once this method of `LiveClusters` has given it vectors."""
    if settings.threshold is None:
        raise InputError(f"{method} needs a threshold, and these clusters were made without one")
    if settings.kind == "edges":
        raise InputError(f"these clusters hold {settings.held}, so {method} can't take vectors")
    check_threshold(settings.threshold, settings.similarity)
    return replace(settings, similarity=settings.similarity or "cosine")


def for_pairs(settings: LiveSettings, method: str) -> LiveSettings:
    if settings.kind == "vectors":
        raise InputError(f"these clusters find their pairs among vectors, so {method} can't take any")
    return replace(settings, similarity=settings.similarity or "score")
