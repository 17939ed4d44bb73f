"""How to read a source: the user's options once they are checked, and what the job adds."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field, create_model, field_validator

from streamcc.sources.keywords import KEYWORDS

if TYPE_CHECKING:

    class _Keywords(BaseModel):
        def __getattr__(self, name: str) -> Any: ...

else:
    _Keywords = create_model(
        "_Keywords", **{name: (kind, flag.default) for name, (kind, flag) in KEYWORDS.items()}
    )


class Reading(_Keywords):
    """Has a field for each of `keywords.ReadingOptions`. `columns` is a pair, and `spool_dir` a `Path`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    index_ids: bool = True
    """Without a column of ids, pandas' index serves as one."""
    min_score: float | None = Field(None, allow_inf_nan=False)
    """The job's threshold: the least score of a similar pair, or its greatest distance. Without one, the
    records keep their scores."""
    nonzero: bool = False
    """A zero vector is a bad record, as it is under cosine."""

    if TYPE_CHECKING:

        def __init__(self, **options: Any) -> None: ...

    @property
    def keeps_scores(self) -> bool:
        return self.score_column is not None and self.min_score is None

    @field_validator("spool_dir", mode="plain")
    @classmethod
    def _at_home(cls, folder: Any) -> Path | None:
        if not isinstance(folder, str | os.PathLike | None):
            raise ValueError("input is not a valid path")
        return None if folder is None else Path(os.path.expanduser(folder))

    @field_validator("columns", mode="before")
    @classmethod
    def _pair(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = [name.strip() for name in value.split(",")]
        if isinstance(value, list | tuple) and len(value) != 2:
            raise ValueError("name exactly two columns, such as source,target or 1,2")
        return value

    @field_validator("columns", "score_column")
    @classmethod
    def _from_one(cls, value: Any) -> Any:
        if any(
            isinstance(each, int) and each < 1 for each in (value if isinstance(value, tuple) else [value])
        ):
            raise ValueError("a position should be greater than or equal to 1")
        return value
