"""Messages are written with flags. For a Python caller, each becomes the keyword that sets it.

Only a flag in `FLAGS` is changed, and not within quotes, a shell command in backticks, an argument of the
call or the path of a file. So a message should quote any other text of the user's.
"""

import json
import logging
import os
import re
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from streamcc.clusterers.methods import CLUSTERERS
from streamcc.core.errors import StreamccError

_SWITCHES = """allow-unknown approximate assume-clean delete deterministic distance from-start one-per-file
only-kept publish refine scores single-pass spool"""
_PLAIN = """against batch-size beta budget cannot-link certificate checkpoint delimiter device dimensions
encoding init k label-column label-id-column lambda memory-limit model must-link noise one-per output
partitions predictor records repeats report sample seed spool-dir table text-column thresholds time-limit
truncation truth truth-column truth-id-column unlisted"""
_PROSE = "a name|and|are|can't|chooses?|does|doesn't|don't|for|is|its|names|needs|or|takes|the|to|with|would"
"""What follows a flag that takes a name, where it is given none."""
_AFTER = "for|if|is|makes|runs|takes|to|with"
"""What follows the name, where it is given one."""
_NAME = rf"(?!(?:{_PROSE})\b(?![,-]))[^\s(].*?(?= (?:{_AFTER}) | --|[,;.:] |\)|$)"
"""One of the user's, or an example. It may hold spaces."""

FLAGS: dict[str, bool | str | None] = {
    **dict.fromkeys(_PLAIN.split()),
    **dict.fromkeys(_SWITCHES.split(), True),
    **dict.fromkeys(("no-spool", "no-single-pass"), False),
    **dict.fromkeys(("charset", "columns", "id-column", "score-column", "vector-column"), _NAME),
    "engine": r"\w+://[\w:]+",
    "format": "text",
    "keep": "first|longest|central",
    "kind": "edges|vectors",
    "method": "|".join(CLUSTERERS),
    "objective": "editing|deletion|weighted",
    "on-error": "fail|skip",
    "prompt": "'[^']*'",
    "schema-registry": "URL",
    "similarity": "cosine|dot|l2",
    "threshold": r"\d+(?:\.\d+)?",
}
"""For a switch, its keyword's value. For others, a pattern of the values that messages give them, if any."""

_TOKEN = re.compile(
    r"""(?<![\w'"])(?P<quote>['"])(?:\\.|(?!(?P=quote)).)*(?P=quote)(?!\w)"""
    r"|`(?P<command>cluster) (?P<flags>--[^`]*)`|`[^`]*`"
    r"|(?<![^\s(])(?<!column )(?:-o|--(?P<flag>[a-z][a-z-]*))(?![\w/=-]|\.\w)"
)
_LONGEST_PATH = 8
"""Words on either side of a flag that are tried as one path with it."""


class Call(NamedTuple):
    """Of a public function or method."""

    name: str
    keywords: Collection[str]
    renamed: Mapping[str, str] = {}
    """What stands for a flag whose keyword has another name or place."""
    arguments: Collection[Any] = ()


def in_keywords(message: str, call: Call | None = None) -> str:
    """If the call lacks a keyword that the message names, a last sentence says so."""
    parts: list[str] = []
    lacking, at, start = {}, 0, 0
    while token := _TOKEN.search(message, start):
        flag, start = "output" if token[0] == "-o" else token["flag"], token.end()
        if token["command"]:
            spelled = f"`{token['command']}({in_keywords(token['flags'])})`"
        elif flag in FLAGS and not _is_users(token, call.arguments if call else ()):
            value, start = _value(FLAGS[flag], message, start)
            keyword = flag.removeprefix("no-").replace("-", "_").replace("lambda", "lambda_")
            if call and keyword in call.renamed:
                spelled = call.renamed[keyword].format(value)
            else:
                spelled = f"{keyword}={value}"
                if call and keyword not in call.keywords:
                    lacking[f"{keyword}="] = True
        else:
            continue
        parts += message[at : token.start()], spelled
        at = start
    text = "".join(parts) + message[at:]
    return f"{text} (but {call.name} takes no {' or '.join(lacking)})" if call and lacking else text


def _value(pattern: bool | str | None, message: str, start: int) -> tuple[str, int]:
    """As Python spells it, and where it ends."""
    if isinstance(pattern, bool):
        return str(pattern), start
    if not (pattern and (found := re.compile(rf" ({pattern})(?![\w-])").match(message, start))):
        return "", start
    if pattern == FLAGS["threshold"] or pattern == found[1] == "URL":
        return found[1], found.end()
    return json.dumps(found[1].strip("'"), ensure_ascii=False), found.end()


def _is_users(token: re.Match[str], arguments: Collection[Any]) -> bool:
    """Whether it is part of an argument, or of the path of a file that was found in a folder."""
    message, (start, end) = token.string, token.span()
    for given in filter(message.__contains__, _texts(arguments)):
        spans = (each.span() for each in re.finditer(re.escape(given), message))
        if any(first <= start and end <= last for first, last in spans):
            return True
    firsts = [each.start() for each in re.finditer(r"(?<!\S)\S", message[: start + 1])][-_LONGEST_PATH:]
    lasts = [end + each.start() for each in re.finditer(r"[\s,:]|$", message[end:])][:_LONGEST_PATH]
    paths = (message[first:last] for first in firsts for last in lasts)
    return any(os.path.lexists(path) for path in paths if path != token[0])


def _texts(arguments: Collection[Any]) -> Iterator[str]:
    for argument in arguments:
        for each in argument if isinstance(argument, list | tuple) else [argument]:
            if isinstance(each, str | os.PathLike) and "-" in (text := os.fsdecode(each)):
                yield text


_own: ContextVar[Call | None] = ContextVar("call", default=None)
_running: list[Call | None] = []
"""In all threads, as those that a call starts don't inherit its context. None is a command."""
_lock = threading.Lock()


@contextmanager
def worded_for(call: Call | None) -> Iterator[None]:
    """Errors and notes name the keywords of this call, or flags for None. The outermost caller counts."""
    if call and (_own.get() or None in _running):
        yield
        return
    token = _own.set(call)
    with _lock:
        _running.append(call)
    try:
        yield
    except StreamccError as error:
        cause: BaseException | None = error
        while call and cause:  # a traceback shows them all
            if isinstance(cause, StreamccError) and cause.args:
                cause.args = (in_keywords(str(cause), call),)
            cause = cause.__cause__ or cause.__context__
        raise
    finally:
        _own.reset(token)
        with _lock:  # by identity, as arguments may be arrays
            del _running[next(i for i, each in enumerate(_running) if each is call)]


def _reword(record: logging.LogRecord) -> bool:
    running = _running[:]
    if running and None not in running:
        message = record.getMessage()
        if (worded := in_keywords(message, _own.get() or running[-1])) != message:
            record.msg, record.args = worded, ()
    return True


logging.getLogger("streamcc").addFilter(_reword)
