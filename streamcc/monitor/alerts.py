"""When the alert fires and ends."""

from streamcc.core.results import Alert, LiveEstimate

ENOUGH_NODES = 100
"""Among fewer, it is no surprise that no pair is similar."""
MARGIN = 0.03
"""How far the figure must pass the level. A steady feed varies a little, however well it is measured."""


def alert_after(estimate: LiveEstimate, below: float, firing: bool) -> Alert:
    poor = _is_poor(estimate, below)
    return Alert(below=below, firing=firing if poor is None else poor, changed=poor not in (None, firing))


def _is_poor(estimate: LiveEstimate, below: float) -> bool | None:
    """None if the estimate can't tell.

    The figure must be clear of the level, and so must its whole sampling error, so that the alert doesn't
    flap while it is near. A proven range has no such error: its figure is that of the clusters found.
    """
    if estimate.kind == "quick":
        return None
    if (span := estimate.clusterability) is None:
        return True if estimate.nodes >= ENOUGH_NODES else None
    low, high = (span.value, span.value) if span.proven else (span.low, span.high)
    # Near 0 and 1 the margin shrinks, or it could never be passed.
    if high < below and span.value < below - min(MARGIN, below / 2):
        return True
    return False if low >= below and span.value >= below + min(MARGIN, (1 - below) / 2) else None
