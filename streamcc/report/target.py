"""Where the page may be written."""

import os
from pathlib import Path
from typing import Any

from streamcc.core.errors import InputError
from streamcc.core.output import check_writable
from streamcc.sources.inputs import Inputs


def check_report(report: Any, inputs: Inputs, output: str | os.PathLike[str] | None = None) -> None:
    """Learn before a long run that the page could not be written, or would replace what is needed."""
    if not isinstance(report, str | os.PathLike):
        raise InputError(f"report must be the path of a page, such as 'review.html', not {report!r}")
    inputs.protect(report)
    page = Path(os.path.realpath(os.path.expanduser(report)))
    if output is not None and page == Path(os.path.realpath(os.path.expanduser(output))):
        raise InputError(f"--report and -o are both {report}: give the page a name of its own")
    if Path(report).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"can't write {report}: the name of a --report must end in .html")
    check_writable(report)
