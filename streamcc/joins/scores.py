"""How far below the threshold a join looks when it is asked for scores."""

_MARGIN = 0.05


def margin_below(threshold: float, similarity: str) -> float:
    """Small, because the number of pairs grows steeply as the threshold falls. Only a cosine has a scale of
    its own, so any other takes that of its threshold."""
    return min((1 - threshold) / 4, _MARGIN) if similarity == "cosine" else _MARGIN * abs(threshold)
