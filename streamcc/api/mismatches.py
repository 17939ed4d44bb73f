"""The errors for options that don't suit what a source holds, in a job, a live state or the monitor."""

from streamcc.core.errors import InputError


def needs_threshold(source: str) -> InputError:
    return InputError(
        f"{source} holds vectors: say which are similar with a threshold (--threshold 0.8). "
        "`streamcc sweep` suggests one"
    )


def takes_no_threshold(source: str) -> InputError:
    return InputError(
        f"{source} lists its similar pairs, so it takes no threshold or similarity, "
        "unless --score-column names the scores that the threshold is for"
    )


def takes_no_index(source: str) -> InputError:
    return InputError(f"{source} lists its similar pairs, so it needs no approximate index")


def needs_scores(source: str) -> InputError:
    return InputError(
        f"weights need a score for each pair of {source}: name their column with --score-column"
    )


def scores_need_threshold() -> InputError:
    return InputError("--score-column needs --threshold, the least score of a similar pair")
