"""What a follower is asked to do, and how it finds out where the last one stopped."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.results import plural
from streamcc.core.snapshot import Kind
from streamcc.kafka.address import Address
from streamcc.kafka.commits import Commit
from streamcc.labels.decisions import Decisions
from streamcc.labels.read import Labels
from streamcc.live.frames import Frame
from streamcc.live.given import digest_of, follow_decisions, start_from
from streamcc.live.settings import LiveSettings
from streamcc.live.store import StateFolder
from streamcc.live.topic_input import TopicInput, recreated
from streamcc.live.topic_output import TopicOutput
from streamcc.live.tracker import Tracker
from streamcc.sources.options import Reading

logger = logging.getLogger("streamcc")

_UNDECIDED = 2
"""A save is made only once the one before it is final, so the last commit is one of the last two."""


@dataclass(frozen=True)
class TopicJob:
    address: Address
    output: Address
    state: str
    settings: LiveSettings
    """As the flags imply them, before any record has been seen."""
    check_kind: Callable[[Kind], object]
    """Raises what the flags lack for a topic of the other kind."""
    reading: Reading
    decisions: Decisions
    init: tuple[Labels, str] | None = None
    window: float | None = None
    """In seconds."""
    until_end: bool = False
    memory_limit: int | None = None


class Recovered(NamedTuple):
    tracker: Tracker
    base: Commit | None
    """The commit that the next one follows."""
    adopting: pa.Table | None
    """The published assignments, if the state has to be built again."""


def check_folder(job: TopicJob, folder: StateFolder) -> None:
    if not folder.frames:
        return
    job.settings.check(LiveSettings(**folder.frames[-1].facts["settings"]), folder.name)
    if (output := commit_of(folder.frames[-1]).output) != job.output.topic:
        raise InputError(
            f"{folder.name} publishes to topic {output}, not {job.output.topic}. Give the same -o as before, "
            "or name a new folder"
        )


def recover(job: TopicJob, folder: StateFolder, source: TopicInput, output: TopicOutput) -> Recovered:
    """Fences any other follower, but only once all that can be checked beforehand has passed."""
    own = commit_of(folder.frames[-1]) if folder.frames else None
    _check_init(job, output.peek() or own)
    output.take_over()
    base = output.last or own
    saves = [frame for frame in folder.frames[-_UNDECIDED:] if commit_of(frame) == base]
    held = None if saves and output.has_seen(output.clusters) else output.held()
    if base and saves and not held:
        source.resume(base.offsets)
        tracker, held = Tracker.open(folder, job.settings, saves[-1].number), None
    elif base or held:
        assert held is not None
        if not base and job.init:
            raise InputError(
                f"topic {output.clusters} has clusters already, whose ids stay: leave out --init"
            )
        same = base and base.topic_ids.get(source.topic) == source.id
        source.begin(base.offsets if base and same else None)
        why = "is not at the last commit" if own else "is empty"
        logger.log(
            logging.WARNING if base else logging.INFO,
            f"{folder.name} {why}, so it is built from {source.source}, with the ids of the "
            f"{plural(len(held), 'node')} on {output.clusters}",
        )
        tracker = Tracker.open(folder, job.settings, 0)
        tracker.state.ids.next_serial = max(each.next_serial if each else 1 for each in (base, own))
        if base and base.init:
            tracker.remembered["init"] = base.init
    else:
        source.begin(None)
        tracker, held = Tracker.open(folder, job.settings, 0), None
        if job.init:
            start_from(tracker, *job.init)
    follow_decisions(tracker, job.decisions)
    return Recovered(tracker, base, held)


def recall_input(folder: StateFolder, source: TopicInput) -> None:
    if folder.frames:
        if commit_of(folder.frames[-1]).topic_ids[source.topic] != source.id:
            raise recreated(source.topic)
        source.recall(folder.frames[-1].note, folder.name)


def commit_of(frame: Frame) -> Commit:
    return Commit(**frame.note["commit"])


def _check_init(job: TopicJob, base: Commit | None) -> None:
    """The command that began the output may be run again as it is."""
    if job.init and base and base.init != digest_of(job.init[0]):
        raise InputError(
            f"topic {job.output.topic} has its cluster ids already, and they didn't start from "
            f"{job.init[1]}: leave out --init, or name a new topic with -o and a new folder"
        )
