import errno
import os
import random
import shutil
import subprocess
import sys
import threading
import zlib

import numpy as np
import pytest

from streamcc import InputError, SnapshotError
from streamcc.live import store
from streamcc.live.slots import slotted
from streamcc.live.store import LOG, StateFolder


def save(folder, rows, whole=False):
    """None ends a slot."""
    slots, alive = np.array(list(rows), int), np.array([each is not None for each in rows.values()], bool)
    table = slotted(slots, alive, value=np.array([each or 0 for each in rows.values()], int))
    return folder.append({"t": table}, whole or not folder.frames, {"rows": len(rows)}, {"at": folder.number})


def rows_of(folder):
    table = folder.tables()["t"]
    return list(zip(table["slot"].to_pylist(), table["value"].to_pylist(), strict=True))


def reopened(folder):
    folder.close()
    return StateFolder(folder.path)


@pytest.fixture
def folder(tmp_path):
    """With two frames."""
    opened = StateFolder(tmp_path / "state")
    save(opened, {0: 1, 1: 2})
    save(opened, {1: None, 2: 3})
    yield opened
    opened.close()


def test_any_saves_drops_and_compactions_agree_with_a_dictionary(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_SMALL_LOG", 6 * store._FRAME_COST)
    draws, folder, history = random.Random(0), StateFolder(tmp_path), [{}]
    for _ in range(80):
        rows, whole = (
            {draws.randrange(12): draws.choice([None, 5, 6, 7]) for _ in range(4)},
            draws.random() < 0.1,
        )
        assert save(folder, rows, whole) == len(history)
        history.append(rows if whole else history[-1] | rows)
        if draws.random() < 0.2 and len(folder.frames) > 1:
            folder.drop_after(number := draws.choice(folder.frames).number)
            del history[number + 1 :]
        folder.compact()
        folder = reopened(folder) if draws.random() < 0.5 else folder
        assert rows_of(folder) == sorted(row for row in history[-1].items() if row[1])
        assert folder.frames[-1].note == {"at": len(history) - 2}
        assert len(folder.frames) < 6
    with pytest.raises(SnapshotError, match="can't go back to save 1"):
        folder.drop_after(1)
    folder.drop_after(0)
    assert not reopened(folder).frames


@pytest.fixture
def allowed(monkeypatch):
    """Any log is compacted. It is `read` at once, and written when this is set."""
    merged, event = store.read_tables, threading.Event()
    event.read = threading.Event()

    def held_up(*given):
        tables = merged(*given)
        event.read.set()
        event.wait(10)
        return tables

    monkeypatch.setattr(store, "_SMALL_LOG", 0)
    monkeypatch.setattr(store, "read_tables", held_up)
    return event


@pytest.mark.parametrize("ending", ["taken up", "dropped", "closed"])
def test_saves_go_on_during_a_compaction(folder, allowed, ending):
    folder.compact(waiting=False)
    save(folder, {0: 9})
    folder.compact(waiting=False)
    save(folder, {2: None, 5: 6})
    assert [frame.number for frame in folder.frames] == [1, 2, 3, 4]
    allowed.set()
    if ending == "taken up":
        folder.compact()
        assert rows_of(folder) == [(0, 9), (5, 6)]
    if ending != "closed":
        folder.drop_after(3)
        save(folder, {2: None, 5: 6})
    folder.close()
    assert sorted(os.listdir(folder.path)) == [LOG, "streamcc.lock"]
    folder = reopened(folder)
    assert rows_of(folder) == [(0, 9), (5, 6)]
    assert [frame.number for frame in folder.frames] == [2, 3, 4]


def test_a_compaction_leaves_a_folder_that_was_replaced_alone(folder, allowed):
    folder.compact(waiting=False)
    assert allowed.read.wait(10)
    shutil.rmtree(folder.path)
    save(other := StateFolder(folder.path), {7: 7})
    allowed.set()
    folder.compact()
    folder.compact()
    assert sorted(os.listdir(folder.path)) == [LOG, "streamcc.lock"]
    assert rows_of(reopened(other)) == [(7, 7)]


def test_no_save_competes_with_a_compaction_for_a_tight_disk(folder, monkeypatch):
    usage = shutil.disk_usage(folder.path)._replace(free=folder.frames[-1].end)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    monkeypatch.setattr(store, "_SMALL_LOG", 0)
    folder.compact(waiting=False)
    assert len(folder.frames) == 1


def test_a_compaction_that_fills_the_disk_gives_the_room_back_at_once(folder, allowed, monkeypatch):
    def full(_):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    save(folder, dict.fromkeys(range(5000), 1))
    monkeypatch.setattr(os, "fsync", full)
    folder.compact(waiting=False)
    allowed.set()
    assert folder._merging[1].exception().errno == errno.EDQUOT
    assert (folder.path / "state.partial").stat().st_size == 0


@pytest.mark.parametrize("replaced", [False, True])
def test_saves_may_go_on_after_ctrl_c_in_a_compaction(folder, monkeypatch, replaced):
    def interrupted(*paths):
        if replaced:
            os.rename(*paths)
        raise KeyboardInterrupt

    monkeypatch.setattr(store, "_SMALL_LOG", 0)
    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        folder.compact()
    save(folder, {0: 9})
    assert rows_of(reopened(folder)) == [(0, 9), (2, 3)]


_AT_EXIT = """
import atexit, sys, numpy as np, streamcc
from streamcc.live import store
store._SMALL_LOG = 0

@atexit.register
def work():
    for pairs in np.random.default_rng(0).integers(100, size=(2, 2, 500)):
        live.link(*pairs)
        live.save(sys.argv[1])
    print(len(streamcc.LiveClusters.load(sys.argv[1]).table))

live = streamcc.LiveClusters()
live.link([0], [1])
"""


def test_clusters_can_be_changed_saved_and_loaded_while_python_exits(tmp_path):
    ran = subprocess.run([sys.executable, "-c", _AT_EXIT, tmp_path], capture_output=True, text=True)
    assert ran.stdout == "100\n", ran.stderr


def test_a_save_that_is_cut_short_at_any_byte_is_dropped(folder):
    before = (folder.path / LOG).read_bytes()
    save(folder, {0: 9})
    frame = (folder.path / LOG).read_bytes()[len(before) :]
    for length in [*range(0, len(frame), 13), len(frame)]:
        (folder.path / LOG).write_bytes(before + frame[:length])
        folder = reopened(folder)
        assert rows_of(folder) == [(0, 9 if length == len(frame) else 1), (2, 3)]
    (folder.path / LOG).write_bytes(before + bytes(500))
    save(folder := reopened(folder), {5: 5})
    assert rows_of(reopened(folder)) == [(0, 1), (2, 3), (5, 5)]


def test_damage_anywhere_is_named_and_left_as_it_is(folder):
    folder.close()
    good = (path := folder.path / LOG).read_bytes()
    for place in [*range(50), *range(50, len(good), 23)]:
        for bad in good[:place], good[:place] + bytes([good[place] ^ 4]) + good[place + 1 :]:
            path.write_bytes(bad)
            with pytest.raises(SnapshotError, match=r"state\.log is damaged"):
                StateFolder(folder.path)
            assert path.read_bytes() == bad


def test_a_later_version_is_refused(folder):
    data = bytearray((folder.path / LOG).read_bytes())
    data[15] = 2
    data[24:28] = zlib.crc32(data[:24]).to_bytes(4, "little")
    (folder.path / LOG).write_bytes(data)
    with pytest.raises(InputError, match="version 2, and this streamcc reads version 1"):
        reopened(folder)


@pytest.mark.parametrize("step", ["fsync", "pwrite"])
def test_a_save_or_a_compaction_that_the_disk_refuses_loses_nothing(folder, monkeypatch, caplog, step):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def once(*_):
        patch.setattr(os, step, real)
        full()

    real = getattr(os, step)
    with monkeypatch.context() as patch:
        patch.setattr(os, step, once)
        with pytest.raises(SnapshotError, match=r"No space left.*intact"):
            save(folder, {0: 9})
        patch.setattr(os, step, full)
        patch.setattr(store, "_SMALL_LOG", 0)
        folder.compact()
    assert "can't be compacted" in caplog.text
    assert sorted(os.listdir(folder.path)) == [LOG, "streamcc.lock"]
    folder = reopened(folder)
    assert rows_of(folder) == [(0, 1), (2, 3)]
    assert save(folder, {0: 9}) == 3


@pytest.mark.parametrize("name", ["notes.txt", LOG])
def test_another_folder_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"no state of streamcc, as it holds '{name}'"):
        StateFolder(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        StateFolder(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_folder_that_was_replaced_is_not_written_to(folder):
    shutil.rmtree(folder.path)
    save(other := StateFolder(folder.path), {7: 7})
    with pytest.raises(SnapshotError, match="removed or replaced"):
        save(folder, {0: 9})
    assert rows_of(reopened(other)) == [(7, 7)]


_WRITER = """
import sys, numpy as np, pyarrow as pa
from streamcc.live import store
store._SMALL_LOG = 4 * store._FRAME_COST
folder = store.StateFolder(sys.argv[1])
while True:
    slots = np.arange(5000)
    table = pa.table({"slot": slots, "alive": slots >= 0, "value": slots * 0 + folder.number + 1})
    print(folder.append({"t": table}, not folder.frames, {}, {}), flush=True)
    folder.compact()
"""


def test_a_writer_holds_the_lock_and_may_be_killed_at_any_moment(tmp_path):
    for saves in 1, 8:
        with subprocess.Popen([sys.executable, "-c", _WRITER, tmp_path], stdout=subprocess.PIPE) as writer:
            try:
                told = [writer.stdout.readline() for _ in range(saves)]
                with pytest.raises(SnapshotError, match="in use"):
                    StateFolder(tmp_path)
            finally:
                writer.kill()
            last = int([*told, *writer.stdout.read().split()][-1])
        folder = StateFolder(tmp_path)
        assert folder.number in (last, last + 1)
        assert rows_of(folder) == [(slot, folder.number) for slot in range(5000)]
        folder.close()
