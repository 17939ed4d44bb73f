"""Which `LiveClusters` of this process has which state folder."""

import os
import weakref

from streamcc.core.errors import InputError
from streamcc.live.store import StateFolder
from streamcc.live.tracker import Tracker

Folder = str | os.PathLike[str]

_HOLDERS: "weakref.WeakValueDictionary[str, FolderHolder]" = weakref.WeakValueDictionary()


class FolderHolder:
    """A tracker's folders: the one that it has locked, and those that it may save to again."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._stamps: dict[str, object] = {}
        """Of the folders that we have had, as we left them."""

    @staticmethod
    def open(folder: Folder) -> Tracker:
        """Another holder in this process gives the folder up, and goes on in memory."""
        if (holder := _HOLDERS.pop(place_of(folder), None)) is not None:
            holder._tracker.move(None)
        return Tracker.open(folder, None)

    def hold(self, folder: Folder) -> None:
        """Note that the tracker has this one, as it is now."""
        _HOLDERS[place := place_of(folder)] = self
        self._stamps[place] = self._tracker.folder.stamp if self._tracker.folder else None

    def save(self, folder: Folder) -> None:
        tracker, place = self._tracker, place_of(folder)
        if _HOLDERS.get(place) is not self or not (tracker.folder and tracker.folder.is_ours):
            target = StateFolder(folder)
            try:
                if target.frames and target.stamp != self._stamps.get(place):
                    raise InputError(f"{folder} holds clusters already: load them, or save to a new folder")
                tracker.move(target)
            except BaseException:
                target.close()
                raise
            self.release()
            _HOLDERS[place] = self
        tracker.save()
        tracker.confirm()
        self.hold(folder)

    def release(self) -> None:
        for place in [place for place, holder in _HOLDERS.items() if holder is self]:
            del _HOLDERS[place]


def place_of(folder: Folder) -> str:
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"the folder must be a path, not {folder!r}")
    return os.path.realpath(os.path.expanduser(folder))
