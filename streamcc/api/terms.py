"""The objective and the constraints, which `cluster`, `score` and `bound` share."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from streamcc.api.job import Job
from streamcc.bounds.cycles import CyclePacker
from streamcc.core.anytime import run_searches
from streamcc.core.constraints import NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.core.graph import MEMORY_LIMIT, Graph
from streamcc.core.jit import Keys
from streamcc.core.snapshot import Snapshot
from streamcc.core.weights import WeightedGraph, load_weighted
from streamcc.labels.decisions import Decisions, read_decisions

logger = logging.getLogger("streamcc")

TableSource = str | os.PathLike[str] | Any
"""A path, a DataFrame, an Arrow table or a list."""


class Weighted(NamedTuple):
    graph: WeightedGraph
    ids: pa.Array
    snapshot: Snapshot
    recall: float | None


@dataclass(frozen=True)
class Terms:
    options: Mapping[str, Any]
    """From `method_options`."""
    decisions: Decisions

    @classmethod
    def of(
        cls,
        options: Mapping[str, Any],
        shared: Mapping[str, Any],
        records: TableSource,
        one_per: str | None,
        must_link: TableSource,
        cannot_link: TableSource,
        further: int = 0,
    ) -> "Terms":
        """`further` is the most columns of the records whose cells are kept."""
        if "unlisted" in options and options.get("objective") != "weighted":
            raise InputError(
                "--unlisted needs --objective weighted: otherwise an unlisted pair is dissimilar"
            )
        if shared.get("score_column") is not None and "objective" not in options:
            logger.info(
                "rounding each score to similar or not; --objective weighted uses the scores themselves"
            )
        return cls(
            options, read_decisions(records, one_per, must_link, cannot_link, shared.get("charset"), further)
        )

    @property
    def weighted(self) -> bool:
        return self.options.get("objective") == "weighted"

    @property
    def of_job(self) -> dict[str, Any]:
        """Arguments of `open_job`."""
        return {"keep_scores": self.weighted, "declared": self.decisions.declared}

    def load(self, job: Job, seed: int, approximate: bool = False) -> Weighted:
        snapshot, threshold, margin, recall = job.scored_edges(seed, approximate)
        unlisted, limit = self.options.get("unlisted", margin), self.options.get("memory_limit", MEMORY_LIMIT)
        return Weighted(
            *job.engine.run(load_weighted(threshold, unlisted, limit), snapshot), snapshot, recall
        )

    def constraints(
        self, job: Job, keys: Keys, ids: pa.Array, graph: Graph | None = None
    ) -> NumberedConstraints:
        """Of the nodes with these keys and ids. Contradictions are refused."""
        constraints = self.decisions.constraints(ids, job.composed)
        if not self.decisions.constrained:
            return NumberedConstraints.none(len(keys))
        from streamcc.clusterers.constraints import checked  # it loads SciPy

        return checked(constraints, keys, ids, graph if self.options.get("objective") == "deletion" else None)

    def cycles(
        self, graph: WeightedGraph, constraints: NumberedConstraints, recorded: bool = False
    ) -> CyclePacker:
        packer = CyclePacker(graph, constraints, recorded)
        run_searches("packing cycles", packer.search(), time_limit=self.options.get("time_limit"))
        return packer


def weight_fields(graph: WeightedGraph) -> dict[str, Any]:
    """Of a result."""
    return {"objective": "weighted", "unlisted": graph.real(graph.unlisted)}
