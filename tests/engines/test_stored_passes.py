"""What a checkpoint is worth to a later version, whose passes are not quite the same."""

import zlib
from dataclasses import field, make_dataclass
from typing import NamedTuple

import numpy as np
import pytest

from streamcc.api.engines import codec
from streamcc.core.budget import metered
from streamcc.core.errors import InputError, SnapshotError
from streamcc.core.passes import alongside, lockstep
from streamcc.engines.checkpoint import Checkpoint, Resuming
from streamcc.engines.codec import Codec
from streamcc.engines.local import LocalEngine
from streamcc.sketches.samples import TopRanked
from tests.released.samples import computed_passes
from tests.support import node_snapshot, vector_nodes

SNAPSHOT = node_snapshot(vector_nodes(np.ones((100, 2))), 7, 5)


def samples(*sizes):
    keys = []
    for size in sizes:
        keys.append((yield TopRanked(size, 0)).nodes.keys.tolist())
    return keys


class Version1(LocalEngine):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def fold(self, current, snapshot, title=""):
        stored = codec().encode(state := super().fold(current, snapshot))
        heading = f"{codec().digest(current)}{zlib.crc32(stored):08x}".encode()
        (self.folder / f"pass-{self.passes}.state").write_bytes(heading + stored)
        return state


def resuming(folder):
    checkpoint = Checkpoint(folder, {}, {})
    checkpoint.claim("data", None)
    return Resuming(LocalEngine(), checkpoint, codec())


a, b, c = (lambda: samples(1, 2)), (lambda: samples(3, 4, 5)), (lambda: samples(6))
ANY_VERSION = {
    "a pass before": (a, lambda: samples(9, 1, 2), 1),
    "a pass dropped": (b, lambda: samples(3, 5), 0),
    "alone, then in a group": (a, lambda: lockstep(c(), a()), 1),
    "metered, then in a group": (lambda: metered(a()), lambda: metered(lockstep(b(), a())), 3),
    "a group in a group": (lambda: lockstep(a(), b()), lambda: lockstep(c(), lockstep(a(), b())), 1),
    "a last member": (lambda: metered(lockstep(a(), c())), lambda: metered(lockstep(a(), c(), b())), 3),
    "longer work alongside a member": (
        lambda: metered(lockstep(c(), a())),
        lambda: metered(lockstep(alongside(c(), b()), a())),
        3,
    ),
}
VERSION_2 = {
    "a member dropped": (lambda: metered(lockstep(a(), b())), lambda: metered(b()), 0),
    "another order": (lambda: lockstep(a(), b()), lambda: lockstep(b(), c(), a()), 1),
}


@pytest.mark.parametrize(
    ("version", "case"), [(1, case) for case in ANY_VERSION] + [(2, case) for case in ANY_VERSION | VERSION_2]
)
def test_only_new_passes_are_computed(version, case, tmp_path, caplog):
    earlier, later, new = (ANY_VERSION | VERSION_2)[case]
    engine, expected = resuming(tmp_path), LocalEngine().run(later(), SNAPSHOT)
    (Version1(tmp_path) if version == 1 else engine).run(earlier(), SNAPSHOT)
    for count in new, 0:
        with computed_passes() as computed:
            assert resuming(tmp_path).run(later(), SNAPSHOT) == expected
        assert computed.total() == count
    assert "damaged" not in caplog.text


@pytest.mark.parametrize(
    ("damage", "lost"),
    [(lambda data: data[:-1], 1), (lambda data: data[:20], 2), (lambda data: b"", 2)],
    ids=["last state", "list", "all"],
)
def test_only_what_is_damaged_in_a_file_is_computed_again(damage, lost, tmp_path, caplog):
    expected = resuming(tmp_path).run(metered(lockstep(a(), b())), SNAPSHOT)
    (tmp_path / "pass-1.state").write_bytes(damage((tmp_path / "pass-1.state").read_bytes()))
    for count in lost, 0:
        with computed_passes() as computed:
            assert resuming(tmp_path).run(metered(lockstep(a(), b())), SNAPSHOT) == expected
        assert computed.total() == count
    assert "pass-1.state is damaged" in caplog.text


def test_a_parameter_that_a_checkpoint_lacks_had_its_default(tmp_path):
    Checkpoint(tmp_path, {"seed": 0}, {"seed": 0}).claim("data", None)
    defaults = {"seed": 0, "distance": False}
    assert Checkpoint(tmp_path, {"seed": 0, "distance": False}, defaults).manifest.data == "data"
    with pytest.raises(InputError, match="distance was the default, not True"):
        Checkpoint(tmp_path, {"seed": 0, "distance": True}, defaults)
    with pytest.raises(InputError, match="seed was 0, not 1"):
        Checkpoint(tmp_path, {"seed": 1}, {"seed": 1})


def data_classes():
    more = "weights", np.ndarray, field(default_factory=lambda: np.zeros(2))
    return [make_dataclass("Kind", [("size", int), *fields]) for fields in ([], [more])]


def named_tuples():
    class Kind(NamedTuple):
        size: int
        weights: np.ndarray | None = None

    return NamedTuple("Kind", [("size", int)]), Kind


def classes_with_a_state():
    def kind(**more):
        class Kind:
            def __init__(self, size=0, **given):
                vars(self).update({"size": size} | more | given)

            def __getstate__(self):
                return vars(self)

        return Kind

    return kind(), kind(weights=np.zeros(2))


@pytest.mark.parametrize("kinds", [data_classes, named_tuples, classes_with_a_state])
def test_a_class_can_gain_a_field_with_a_default(kinds):
    old, new = kinds()
    earlier, later, weighted = Codec([old]), Codec([new]), new(3, weights=np.ones(2))
    assert earlier.digest(old(3)) == later.digest(new(3)) != later.digest(weighted)
    assert later.encode(later.decode(earlier.encode(old(3)))) == later.encode(new(3))
    with pytest.raises(SnapshotError):
        earlier.decode(later.encode(weighted))
