"""What every public function and class gets: a whole `help`, messages that name its keywords, and Ctrl-C."""

import inspect
import re
import signal
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast, get_args

from streamcc.api.wording import Call, in_keywords, worded_for
from streamcc.core.docstrings import completed, entries
from streamcc.formats.registry import FORMATS
from streamcc.sources.keywords import KEYWORDS

T = TypeVar("T")

_SHARED = """Those that a docstring may leave out. The reading options are explained as their flags are.

Args:
    source: vectors or pairs of ids. It is a path, folder or glob; "kafka://host:port/topic"; an array with a
        vector a row; a list of pairs; a pandas, Polars or Arrow table; a sparse matrix; or a networkx graph.
    threshold: pairs are similar from this similarity or score up, or from this distance down. Vectors and
        scored pairs need one, and plain pairs take none.
    similarity: for vectors, "cosine" (the default), "dot", "l2", or a symmetric function that takes two
        arrays of vectors and returns their matrix of scores or of booleans.
    objective: what the cost counts. "editing" counts similar pairs that are split and other pairs that are
        joined. "deletion" allows only clusters in which all pairs are similar. "weighted" counts a mistake by
        how far its score is from the threshold.
    unlisted: for "weighted", what it costs to join a pair that has no score. 0 means that nothing is known
        of it. By default it is chosen from the data.
    records: a file or table of all records, by `id`. Those without any pair get clusters too.
    one_per: a column of the records. No cluster holds two records with the same value in it.
    must_link: pairs of ids that are always in one cluster, as a file, a table or a list.
    cannot_link: pairs of ids that are never in one cluster, in the same forms.
    approximate: find similar vectors with an index. It is faster, but misses a few, so there is a measured
        `recall` and no `lower_bound`.
    budget: the most nodes to hold in memory, or a share of them such as "2%". More gives a closer estimate,
        and if all fit, it is exact.
    k: how long to search for one node's cluster, 15 by default. That depends on the clusters of its
        neighbours, which depend on theirs: after this many such steps, the node counts as alone. Larger is
        more accurate, and may read the data more often.
    time_limit: search for this many seconds after reading. Without it the effort is fixed, so runs are
        repeatable.
    memory_limit: the most memory for the similar pairs: bytes, or a size such as "4GB" (the default).
    seed: the same seed gives the same result, whatever the order of the data.
    report: write an HTML page here, in which to review the clusters and decide pairs.
    allow_unknown: a node that the predictor lacks is clustered by its edges alone, and is no error.
    engine: where the work runs: "local" (the default); "group", for workers on the topic's Kafka cluster;
        "group://host:port", for those on another; or "dask://host:port".
    checkpoint: a folder in which to save progress after each read of the data. The same call then resumes.
"""

_RAISED = """Those of every function that takes a source.

Raises:
    InputError: an argument or the data can't be used. The message names the place and the cause.
    BrokerError: Kafka, a schema registry or the workers are away, or refuse.
    SnapshotError: the data changed while it was read, or the disk is full.
"""


def _reading_option(name: str) -> str:
    annotation, flag = KEYWORDS[name]
    text = in_keywords(flag.help.replace("{formats}", ", ".join(FORMATS)))
    text = re.sub(r" +\[default: (.*)\]", r" Default: \1.", text)
    choices = [
        f'"{choice}"' for each in get_args(annotation) for choice in get_args(each) if choice == str(choice)
    ]
    return text[0].lower() + text[1:] + f" Give {' or '.join(choices)}." * bool(choices)


_PARAMETERS = {name: _reading_option(name) for name in KEYWORDS} | entries(_SHARED, "Args")
_ERRORS = entries(_RAISED, "Raises")


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """With those that it takes through `**`."""
    names: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            names += get_args(parameter.annotation)[0].__annotations__
        elif name not in ("self", "cls") and not name.startswith("_"):
            names.append(name)
    return names


def public(**renamed: str) -> Callable[[T], T]:
    """For a function, or for a class with its methods.

    `renamed` says what messages show for a keyword that has another name or place here. {} is its value.
    """

    def decorate(subject: Any) -> Any:
        if not inspect.isclass(subject):
            return _public(subject, subject.__name__, [], renamed)
        inherited = keywords_of(subject.__init__) if "__init__" in vars(subject) else []
        subject.__doc__ = completed(subject.__doc__, "Args", inherited, _PARAMETERS)
        for name, member in list(vars(subject).items()):
            function = getattr(member, "__func__", member)
            ours = inspect.isfunction(function) and function.__module__ == subject.__module__
            if ours and (name == "__init__" or not name.startswith(("_", "model_"))):
                title = f"{subject.__name__}.{name}".removesuffix(".__init__")
                wrapped = _public(function, title, inherited, renamed)
                setattr(subject, name, wrapped if member is function else classmethod(wrapped))
        return subject

    return cast(Callable[[T], T], decorate)


def _public(
    function: Callable[..., Any], name: str, inherited: list[str], renamed: Mapping[str, str]
) -> Callable[..., Any]:
    own = keywords_of(function)
    keywords = {*own, *inherited}

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        # Importing Polars undoes this default of Python's, and Ctrl-C then can't end a wait for our threads.
        if hasattr(signal, "siginterrupt"):  # not on Windows
            signal.siginterrupt(signal.SIGINT, True)
        with worded_for(Call(name, keywords, renamed, (*arguments, *named.values()))):
            return function(*arguments, **named)

    call.__doc__ = completed(function.__doc__, "Args", own, _PARAMETERS)
    if "engine" in own:
        call.__doc__ = completed(call.__doc__, "Raises", _ERRORS, _ERRORS)
    return call
