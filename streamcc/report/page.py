"""The review page as a file."""

import base64
import hashlib
import os
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from streamcc.core import progress
from streamcc.core.jit import Array
from streamcc.core.output import written_whole
from streamcc.core.results import plural
from streamcc.report.contents import as_json, contents_of, lone_rows, shortened
from streamcc.report.doubts import find_doubts
from streamcc.report.review import KeptCurve, Review

_SIZE_STEPS = (1, 2, 3, 4, 5, 6, 11, 21, 101, 1001, 10_001)
"""The least size in each bar of the chart."""
_FIRST_BARS = 5
"""Are shown even if they are empty."""


def write_review(path: str | os.PathLike[str], review: Review) -> None:
    with progress.step("making the review page"):
        page = _rendered(review).encode(errors="replace")  # a file's name need not be Unicode
    with written_whole(path) as stream:
        stream.write(page)


def _rendered(review: Review) -> str:
    sizes = np.bincount(review.clusters[: review.own])
    sizes, scale = sizes[sizes > 0], review.scale
    matched = review.matches.rows >= 0 if review.matches else np.zeros(review.own, bool)
    data = contents_of(review, find_doubts(review)) | {
        "total": {
            "rows": review.own,
            "clusters": int((sizes > 1).sum()),
            "alone": int(lone_rows(review).sum()),
            "matches": int(matched.sum()),
        },
        "kept": int((review.leads[: review.own] & ~matched).sum()),
        "lead": review.lead_title,
        "scale": scale and {"name": scale.name, "threshold": scale.shown(scale.threshold)},
        "curve": _points(review),
        "source": review.sources and shortened(review.sources.name),
    }
    text = as_json(data)
    script = "\n".join(_resource(f"report/{name}.js") for name in ("differences", "marks", "curve", "review"))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"count": "{:,}".format, "figure": _figure, "plural": plural}
    return environment.from_string(_resource("report/review.html")).render(
        review=review,
        title=shortened(review.title),
        data=data,
        data_json=text,
        fingerprint=hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16],
        bars=list(_bars(sizes)),
        largest=int(sizes.max(initial=0)),
        styles=Markup(_resource("monitor/shared.css") + _resource("report/review.css")),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _resource(name: str) -> str:
    return files("streamcc").joinpath(name).read_text(encoding="utf-8")


def _figure(number: float) -> str:
    return f"{number:,.4g}" if abs(number) < 1000 else f"{number:,.0f}"


def _points(review: Review) -> list[tuple[float, int]] | None:
    if not (isinstance(review.curve, KeptCurve) and review.scale):
        return None
    thresholds = (review.scale.shown(float(each)) for each in review.curve.thresholds)
    return sorted(zip(thresholds, map(int, review.curve.kept), strict=True))


def _bars(sizes: Array) -> Iterator[dict[str, Any]]:
    counts = np.bincount(np.searchsorted(_SIZE_STEPS, sizes, "right") - 1, minlength=_FIRST_BARS)
    for step, count in enumerate(counts.tolist()):
        if not count and step >= _FIRST_BARS:
            continue
        least, *following = _SIZE_STEPS[step : step + 2]
        label = f"{least:,}+" if not following else f"{least:,}–{following[0] - 1:,}"
        share = count / max(counts.max(), 1)
        yield {"label": str(least) if following == [least + 1] else label, "count": count, "share": share}
