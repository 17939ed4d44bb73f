"""Results, as returned in Python, printed by `--json` and published to topics."""

from contextlib import suppress
from typing import Any, Literal

from pydantic import BaseModel, ByteSize, ConfigDict, Field, model_validator

from streamcc.core.docstrings import completed, entries

_POOR, _CLEAR = 0.3, 0.7
"""The clusterabilities at which the verdict changes."""
_VAGUE = 0.3
"""A wider range gets no verdict if it reaches over one of those."""
_MANY_REJECTED = 0.1
"""From this many bad records for each node or pair, a result leads with them."""

Objective = Literal["editing", "deletion", "weighted"]


class Model(BaseModel):
    """The docstring of each result gets those of its fields that a base class describes.

    Attributes:
        schema_version: the version of the JSON, in which it is called `schema`.
        seed: that of the run.
        seconds: how long the run took.
    """

    model_config = ConfigDict(frozen=True, validate_by_name=True, serialize_by_alias=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        inherited = entries(Model.__doc__, "Attributes") | entries(cls.__mro__[1].__doc__, "Attributes")
        cls.__doc__ = completed(cls.__doc__, "Attributes", cls.model_fields, inherited)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """An earlier release's pickle gets the fields that were added since, as its JSON does."""
        if type(self).model_fields.keys() - state["__dict__"].keys():
            state = state | {"__dict__": vars(self.model_validate(state["__dict__"]))}
        if private := self.__private_attributes__:
            defaults = {name: each.default for name, each in private.items()}
            state = state | {"__pydantic_private__": defaults | (state.get("__pydantic_private__") or {})}
        super().__setstate__(state)


class Interval(Model):
    """An estimate with a 95% interval for its sampling error.

    Attributes:
        value: the estimate.
        low, high: an end of the interval. Both are the value if it is exact.
    """

    value: int
    low: int
    high: int

    def __str__(self) -> str:
        return f"{self.value:,}" + ("" if self.low == self.high else f" ({self.low:,} to {self.high:,})")


class Range(Model):
    """A clusterability, from 0 to 1.

    Attributes:
        value: the estimate.
        low, high: an end of the range in which that of the best clustering lies, 95 times in 100.
        proven: if so it always does, and `value` is that of the clusters found.
    """

    value: float
    low: float
    high: float
    proven: bool = False

    @model_validator(mode="before")
    @classmethod
    def _with_value(cls, fields: Any) -> Any:
        """The first release stored only the ends."""
        with suppress(TypeError, KeyError):
            return {"value": (fields["low"] + fields["high"]) / 2} | fields
        return fields

    def __str__(self) -> str:
        return f"{self.value:.2f} ({self.low:.2f} to {self.high:.2f})"

    def _verdict(self) -> str:
        if self.high - self.low > _VAGUE and self.low < _CLEAR and self.high > _POOR:
            return "The range is too wide for a verdict."
        if self.value >= _CLEAR:
            return "The similar pairs form clear clusters."
        if self.value <= _POOR:
            return "The similar pairs hardly form clusters."
        mistakes = round(100 - 100 * self.value)
        return f"Clusters overlap: the best make about {mistakes} mistakes for every 100 edges."


class OffsetRange(Model):
    """Some records of a topic.

    Attributes:
        partition: the one that holds them.
        start: the offset of the first.
        end: the offset after the last.
    """

    partition: int
    start: int
    end: int


class Result(Model):
    """What every result says about its run.

    Attributes:
        method: the algorithm.
        similarity: "cosine", "dot", "l2" or "function" for vectors, and "adjacency", "score" or "distance"
            for pairs.
        threshold: what a similar pair had to meet. None for pairs without scores.
        nodes: their number.
        passes: how often the data was read.
        rejected: the bad records that were skipped.
        topic: the one that was read, if any.
        offsets: what was read of it: in each `partition`, from `start` up to but not including `end`.
    """

    schema_version: Literal[1] = Field(default=1, alias="schema")
    method: str
    similarity: str
    threshold: float | None
    seed: int
    nodes: int
    passes: int
    rejected: int
    seconds: float
    topic: str | None = None
    offsets: list[OffsetRange] | None = None

    def _describe(self, rows: list[tuple[str, object, str]], *closing: str) -> str:
        """A heading, a table of (name, figure, meaning), and closing sentences."""
        sign = "≤" if self.similarity in ("l2", "distance") else "≥"
        rule = (
            f", similar at {self.similarity} {sign} {self.threshold:.15g}"
            if self.threshold is not None
            else ""
        )
        where = f" on {self.topic}" if self.topic else ""
        return self._with_rejections([f"{plural(self.nodes, 'node')}{where}{rule}", *aligned(rows), *closing])

    def _with_rejections(self, lines: list[str]) -> str:
        skipped = f"Skipped {plural(self.rejected, 'bad record')}"
        if self._many_rejected():
            lines = [f"{skipped}: too many for a verdict. These figures cover only the rest.", *lines]
        elif self.rejected:
            lines = [*lines, f"{skipped}."]
        return "\n".join(lines)

    def _many_rejected(self) -> bool:
        edges = getattr(self, "edges", 0) if self.similarity in ("adjacency", "score", "distance") else 0
        return self.rejected > _MANY_REJECTED * max(self.nodes, getattr(edges, "value", edges))

    def _effort(self) -> str:
        return f"{plural(self.passes, 'pass', 'passes')}, {self.seconds:.1f} s"


class Estimate(Result):
    """How clusterable the data is. Each estimated figure has a `value`, and a 95% range from `low` to `high`.

    Attributes:
        edges: the number of similar pairs.
        cost: the pairs that a quick clustering (Pivot) gets wrong.
        lower_bound: the pairs that any clustering gets wrong. None if the method has no bound.
        clusterability: 1 for perfect clusters, and 0 if none beat leaving every node alone. Its range may
            be `proven`. None without similar pairs, or for the method asw-sdd.
        exact: whether all nodes fit the budget.
        budget: the most nodes that could be held at once.
        peak_nodes: the most that were.
        repeats: the random orders of which `cost` is the median.
        nodes_interval: the range of `nodes`, where that is itself an estimate.

    >>> import streamcc
    >>> result = streamcc.estimate([("a", "b"), ("b", "c")])
    >>> result.exact, result.cost
    (True, Interval(value=1, low=1, high=1))
    """

    edges: Interval
    cost: Interval
    lower_bound: Interval | None
    clusterability: Range | None
    exact: bool
    budget: int
    peak_nodes: int
    repeats: int = 1
    nodes_interval: Interval | None = None

    def __str__(self) -> str:
        cost = "pairs that a quick clustering (Pivot) gets wrong"
        if self.edges.value and self.clusterability is None:
            cost = "pairs at odds with their neighbourhoods"
        rows: list[tuple[str, object, str]] = [
            ("edges", self.edges, "pairs that are similar"),
            ("cost", self.cost, cost),
        ]
        if self.nodes_interval:
            rows.insert(0, ("nodes", self.nodes_interval, "estimated too, as one pass can't count them"))
        if self.lower_bound:
            rows.append(("lower bound", self.lower_bound, "pairs that any clustering gets wrong"))
        how = f"Exact, as all nodes fit the budget: {self._effort()}."
        if self.exact and self.lower_bound and self.lower_bound.low < self.lower_bound.high:
            how += " The bound is sampled, with a 95% interval."
        elif not self.exact:
            held = f"{self.peak_nodes:,} nodes in memory"
            how = f"Estimated with {held}: {self._effort()}. Brackets are 95% intervals."
        if self._many_rejected():
            rows += [("clusterability", self.clusterability, "")] if self.clusterability else []
            return self._describe(rows, how)
        if (span := self.clusterability) is None:
            return self._describe(rows, self._verdict(), how)
        scale = "Clusterability is 1 for perfect clusters, and 0 if none beat leaving every node alone."
        if self.exact:
            scale += " Its range is proven." if span.proven else " Its range is a 95% interval."
        return f"clusterability {span}. {self._verdict()}\n{self._describe(rows, scale, how)}"

    def _verdict(self) -> str:
        span = self.clusterability
        if span is None and self.edges.value:
            return "This cost is a score that no clustering need have, so it gives no clusterability."
        if span is None:
            return "No pair is similar." if self.exact else "The sample held no similar pair."
        if nearly_complete(self.nodes, self.edges.value):
            return "Nearly every pair is similar, so this is one giant cluster."
        return span._verdict()


class Alert(Model):
    """Where the monitor's alert stands after an estimate.

    Attributes:
        below: the clusterability under which it fires.
        firing: whether it does now.
        changed: true in the one estimate that fired the alert or ended it.
    """

    below: float
    firing: bool
    changed: bool


class LiveEstimate(Estimate):
    """An estimate from `streamcc monitor`, as `subscribe` gives it.

    Attributes:
        kind: "quick" from a running sample, or "full" from all the data.
        time: when its offsets were taken, in seconds since 1970.
        window: it covers the records of this many seconds. None for all.
        alert: if one is set: its level `below`, whether it is `firing`, and whether that has just `changed`.
        note: a sentence for people, where the figures say little.

    >>> import streamcc
    >>> figures = streamcc.estimate([("a", "b"), ("b", "c")]).model_dump()
    >>> print(streamcc.LiveEstimate(**figures, kind="full", time=0))  # doctest: +ELLIPSIS
    Full estimate: clusterability 0.50 ...
    """

    kind: Literal["quick", "full"]
    time: float
    window: float | None = None
    alert: Alert | None = None
    note: str | None = None

    def __str__(self) -> str:
        lines = [f"{self.kind.capitalize()} estimate: {super().__str__()}"]
        if self.alert and self.alert.firing:
            lines.append(f"Alert: clusterability is below {self.alert.below:g}.")
        elif self.alert and self.alert.changed:
            lines.append(f"Recovered: clusterability is at least {self.alert.below:g} again.")
        return "\n".join(lines)

    def _verdict(self) -> str:
        return self.note or super()._verdict()

    def _many_rejected(self) -> bool:
        """A quick estimate counts the bad records that have left its window too."""
        return not (self.window and self.kind == "quick") and super()._many_rejected()


class Prediction(Model):
    """The choice between the clusterings made without and with a predictor.

    Attributes:
        winner: "plain" or "predicted", whichever costs less.
        plain_cost: the cost without the predictor.
        predicted_cost: the cost with it.
        exact: false when a sample of the edges estimated the two costs.
    """

    winner: Literal["plain", "predicted"]
    plain_cost: int
    predicted_cost: int
    exact: bool

    def __str__(self) -> str:
        about = "" if self.exact else "about "
        costs = f"{about}{self.predicted_cost:,} with the predictor and {about}{self.plain_cost:,} without"
        return f"The {self.winner} clustering won: the cost is {costs}."


def nearly_complete(nodes: int, edges: float) -> bool:
    return nodes > 10 and edges > 0.45 * nodes * (nodes - 1)


def plural(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def with_unit(size: int) -> str:
    """Bytes, as "1.5 GB"."""
    return ByteSize(size).human_readable(decimal=True, separator=" ")


def aligned(rows: list[tuple[str, object, str]]) -> list[str]:
    """The lines of a table of (name, figure, meaning)."""
    names, figures = (max(len(str(row[column])) for row in rows) for column in (0, 1))
    return [f"  {name:{names}}  {figure!s:{figures}}  {meaning}".rstrip() for name, figure, meaning in rows]
