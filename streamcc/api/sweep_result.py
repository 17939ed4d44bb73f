"""What `streamcc.sweep` returns, as text and as a chart."""

import io
import os
from pathlib import Path
from typing import Literal

from pydantic import Field, PrivateAttr

from streamcc.api.public import public
from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.core.output import check_writable, written_whole
from streamcc.core.results import Estimate, Model, plural
from streamcc.sources.inputs import Inputs

_IMAGES = (".png", ".svg", ".pdf")


class SweepEstimate(Estimate):
    """That of one threshold.

    Attributes:
        linked: the share of nodes that have a similar node.
    """

    linked: float


class Pair(Model):
    """An example of what a threshold decides.

    Attributes:
        u, v: the id of an end.
        score: their similarity, score or distance.
        similar: whether that meets the suggested threshold.
    """

    u: str
    v: str
    score: float
    similar: bool

    def __str__(self) -> str:
        verdict = "similar" if self.similar else "dissimilar"
        return f"{verdict:10}  {self.score:<8.6g}  {self.u!r} and {self.v!r}"


@public()
class Sweep(Model):
    """What `sweep` found.

    Attributes:
        suggested: the threshold to use. None if each gives nearly no edges or one giant cluster.
        clear: whether its clusters are much better than chance. If not, it is only a compromise.
        examples: pairs just on either side of it, each with `u`, `v`, `score` and `similar`.
        estimates: an `Estimate` for each threshold, from the loosest to the strictest. Each also has
            `linked`, the share of nodes that have a similar node.

    >>> import streamcc
    >>> vectors = [[1.0, 0.0], [1.0, 0.1], [0.0, 1.0], [0.1, 1.0]]
    >>> streamcc.sweep(vectors, thresholds=[0.05, 0.9, 0.999]).suggested
    0.9
    """

    schema_version: Literal[1] = Field(default=1, alias="schema")
    suggested: float | None
    clear: bool
    examples: list[Pair]
    estimates: list[SweepEstimate]

    _inputs: Inputs = PrivateAttr(Inputs())

    def __str__(self) -> str:
        first = self.estimates[0]
        table = [("threshold", "edges", "linked", "cost", "clusterability", "")]
        for each in self.estimates:
            span = each.clusterability
            table.append(
                (
                    f"{each.threshold:.15g}",
                    f"{each.edges.value:,}",
                    f"{each.linked:.0%}",
                    f"{each.cost.value:,}",
                    str(span or ""),
                    "← suggested" if each.threshold == self.suggested else "",
                )
            )
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = [("  " + "  ".join(map(str.rjust, row, widths))).rstrip() for row in table]
        how = (
            "Exact, as all nodes fit the budget"
            if first.exact
            else f"Estimated with {first.peak_nodes:,} nodes in memory"
        )
        where = f" on {first.topic}" if first.topic else ""
        heading = f"{plural(first.nodes, 'node')}{where}, by {first.similarity}"
        return first._with_rejections([heading, *rows, *self._advice(), f"{how}: {first._effort()}."])

    def _advice(self) -> list[str]:
        if self.suggested is None:
            return ["No suggestion: each threshold gives nearly no edges or one giant cluster. Try others."]
        doubt = [
            "This is only a compromise: no threshold does much better than as many random edges would.",
            "Few edges are clusterable even by chance. For near-duplicates only, take a stricter one.",
        ]
        return [
            f"Suggested: --threshold {self.suggested:.15g}.",
            *(() if self.clear else doubt),
            "Pairs on either side of it:",
            *(f"  {each}" for each in self.examples),
        ]

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the table as a chart.

        Args:
            path: a name that ends in .png, .svg or .pdf.

        Raises:
            InputError: the file can't be written, or the `plot` extra is not installed.

        >>> import streamcc
        >>> streamcc.sweep([[1.0, 0.0], [1.0, 0.1], [0.0, 1.0]], thresholds=[0.05, 0.9]).plot("sweep.svg")
        """
        self._inputs.protect(path)
        check_plot(path)
        from matplotlib.figure import Figure

        figure, first = Figure((7, 5.5), dpi=130, layout="constrained"), self.estimates[0]
        shares, counts = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        spans = [(each.threshold, each.clusterability) for each in self.estimates]
        ranges = [(threshold, span.value, span.low, span.high) for threshold, span in spans if span]
        if ranges:
            at, values, *ends = zip(*ranges, strict=True)
            shares.plot(at, values, ".-", color="C0", label="clusterability, with its range")
            shares.fill_between(at, *ends, color="C0", alpha=0.25, linewidth=0)
        thresholds = [each.threshold for each in self.estimates]
        shares.plot(
            thresholds,
            [each.linked for each in self.estimates],
            ".-",
            color="C2",
            label="share of nodes linked",
        )
        for name, label, colour in ("edges", "edges", "0.3"), ("cost", "cost of Pivot", "C1"):
            intervals = [getattr(each, name) for each in self.estimates]
            counts.plot(
                thresholds, [each.value or None for each in intervals], ".-", color=colour, label=label
            )
            lows, highs = [max(each.low, 1) for each in intervals], [max(each.high, 1) for each in intervals]
            counts.fill_between(thresholds, lows, highs, color=colour, alpha=0.2, linewidth=0)
        if self.suggested is not None:
            label = f"suggested: {self.suggested:.15g}" + ("" if self.clear else " (a compromise)")
            shares.axvline(self.suggested, color="C3", linestyle="--", label=label)
            counts.axvline(self.suggested, color="C3", linestyle="--")
        shares.set(ylim=(-0.02, 1.02), title=plural(first.nodes, "node"))
        counts.set(yscale="log", xlabel=f"threshold ({first.similarity})", ylabel="pairs")
        for axes in shares, counts:
            axes.legend(fontsize="small")
            axes.grid(alpha=0.25)
        figure.savefig(image := io.BytesIO(), format=Path(path).suffix[1:].lower())
        with written_whole(path) as stream:
            stream.write(image.getvalue())


def check_plot(path: str | os.PathLike[str]) -> None:
    """Learn before a long run that `Sweep.plot` would fail."""
    if Path(path).suffix.lower() not in _IMAGES:
        raise InputError(f"can't draw {path}: the name must end in one of {', '.join(_IMAGES)}")
    check_writable(path)
    require("matplotlib", "plot")
