"""The keywords that `LiveClusters` and `follow` share, checked before any data is read."""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from streamcc.api.arguments import check_finite, method_options, one_of, whole
from streamcc.api.job import check_threshold
from streamcc.api.scoring import open_labels
from streamcc.api.terms import Table, Terms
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
        records: Table = None,
        one_per: str | None = None,
        must_link: Table = None,
        cannot_link: Table = None,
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
        if init is None and (label_column, label_id_column) != (None, None):
            raise InputError("--label-column and --label-id-column need --init")
        return LiveTerms(
            asked,
            Terms.of(options, {"charset": charset}, records, one_per, must_link, cannot_link).decisions,
            None
            if init is None
            else open_labels(init, "init", charset, Choice(label_column, label_id_column)),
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
                    f"{source} holds vectors: say which are similar with a threshold (--threshold 0.8). "
                    "`streamcc sweep` suggests one"
                )
            check_threshold(threshold, asked.similarity)
            return replace(asked, similarity=asked.similarity or "cosine", topic=topic)
        if asked.approximate:
            raise InputError(f"{source} lists its similar pairs, so it needs no approximate index")
        if asked.objective == "weighted" and not scored:
            raise InputError(
                f"weights need a score for each pair of {source}: name their column with --score-column"
            )
        if asked.similarity is not None or (threshold is not None and not scored):
            raise InputError(
                f"{source} lists its similar pairs, so it takes no threshold or similarity, "
                "unless --score-column names the scores that the threshold is for"
            )
        if scored and threshold is None:
            raise InputError("--score-column needs --threshold, the least score of a similar pair")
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
