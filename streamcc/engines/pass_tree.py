"""A pass taken apart into the single passes that share its read, so that each is stored by itself."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from streamcc.core.budget import Metered, nodes_in
from streamcc.core.passes import Alongside, Pass, Together
from streamcc.engines.codec import Codec


@dataclass
class PassTree:
    """A single pass, which stores its state; a `Metered` one, which stores its peak; or a group."""

    current: Pass[Any]
    members: list["PassTree"]
    digest: str = ""
    known: bool = False
    value: Any = None

    @classmethod
    def of(cls, current: Pass[Any], codec: Codec) -> "PassTree":
        if isinstance(current, Metered):
            inner = cls.of(current.inner, codec)
            digests = " ".join(each.digest for each in inner.singles())
            return cls(current, [inner], hashlib.sha256(f"peak of {digests}".encode()).hexdigest())
        # Another subclass may give its members other blocks, so their states are not their own.
        if isinstance(current, Together) and type(current) in (Together, Alongside) and current.passes:
            return cls(current, [cls.of(each, codec) for each in current.passes])
        return cls(current, [], codec.digest(current))

    def walk(self) -> Iterator["PassTree"]:
        yield self
        for member in self.members:
            yield from member.walk()

    def singles(self) -> list["PassTree"]:
        return [each for each in self.walk() if not each.members]

    @property
    def complete(self) -> bool:
        return all(each.known for each in self.singles())

    def learn(self, value: Any) -> None:
        self.known, self.value = True, value

    def missing(self) -> Pass[Any]:
        """The pass without the members whose states are known."""
        if not self.members:
            return self.current
        return self._around([each.missing() for each in self.members if not each.complete])

    def state(self, computed: Any) -> Any:
        """The whole state, given that of `missing`, or None if nothing was missing."""
        if isinstance(self.current, Metered):
            held = nodes_in([each.value for each in self.singles()])
            inner, peak = computed or (None, 0)
            if not self.known:
                self.learn(held + peak)
            return self.members[0].state(inner), self.value
        if self.members:
            states = iter(computed or ())
            return [each.state(None if each.complete else next(states)) for each in self.members]
        if not self.known:
            self.learn(computed)
        return self.value

    def former_groups(self) -> Iterator["PassTree"]:
        """What version 1 may have stored of this pass, as it has only the digests of whole groups: any part
        of it, or the first members of any group in it, metered or not. Complete ones are left out."""
        for part in self.walk():
            if (former := part._without_additions()) is None:
                continue
            counts = range(len(former.members) - 1, 0, -1)
            for each in former, *(former._with(former.members[:count]) for count in counts):
                if not each.complete:
                    yield each
                if not each.complete and not isinstance(each.current, Metered):
                    yield PassTree(Metered(each.current), [each])

    def learn_whole(self, state: Any) -> None:
        """Hand the state of a whole group to its members."""
        if isinstance(self.current, Metered):
            self.members[0].learn_whole(state[0])
            self.learn(state[1])
        elif self.members:
            for member, part in zip(self.members, state, strict=True):
                member.learn_whole(part)
        else:
            self.learn(state)

    def _without_additions(self) -> "PassTree | None":
        if isinstance(self.current, Alongside):
            return self.members[0]._without_additions() if self.current.has_main else None
        kept = [former for each in self.members if (former := each._without_additions())]
        if list(map(id, kept)) == list(map(id, self.members)):
            return self
        return self._with(kept) if kept else None

    def _with(self, members: list["PassTree"]) -> "PassTree":
        return replace(self, current=self._around([each.current for each in members]), members=members)

    def _around(self, passes: list[Pass[Any]]) -> Pass[Any]:
        return Metered(*passes) if isinstance(self.current, Metered) else Together(passes)
