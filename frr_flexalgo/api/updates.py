"""Rebuilds the whole answer after each change that a stream reports."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Generic, TypeVar

from frr_flexalgo.api.kinds import Kind
from frr_flexalgo.api.messages import from_message
from frr_flexalgo.api.v1 import flexalgo_pb2 as pb

T = TypeVar("T")


class State(StrEnum):
    """Whether a stream has an answer now. `flexalgo.proto` describes all but `DISCONNECTED`."""

    AVAILABLE = "available"
    NO_ALGORITHM = "no_algorithm"
    NO_ROUTER = "no_router"
    NO_PATH = "no_path"
    NOT_SYNCED = "not_synced"
    DISCONNECTED = "disconnected"
    """The client has lost the sidecar and is trying to reconnect."""


_STATES = {
    number: State[name.removeprefix("STATE_")] for name, number in pb.State.items() if number
}


@dataclass(frozen=True, slots=True)
class Update(Generic[T]):
    """What a `watch_` method yields: the present answer, or why there is none."""

    value: T | None
    """The whole answer, with every change applied; None unless `state` is AVAILABLE."""
    state: State
    reason: str | None
    """Why there is no answer, in words."""
    generation: int
    """Rises with each update from one run of the sidecar; 0 while disconnected."""

    @property
    def from_network(self) -> bool:
        """Whether the update says something about the network.

        False while the sidecar is unreachable or has no database. The previous value may then still
        be right.
        """
        return self.state not in (State.NOT_SYNCED, State.DISCONNECTED)


class Follower(Generic[T]):
    """The answer of one stream, as its messages have built it so far."""

    def __init__(self, kind: Kind[T]) -> None:
        self._kind = kind
        self._summary: object = None
        self._entries: dict[str | int, object] = {}

    def apply(self, message: Any) -> Update[T] | None:
        """Apply a message. Returns the update, or None if it goes on in further messages."""
        kind, progress = self._kind, message.progress
        if progress.snapshot:
            self._entries.clear()
        if kind.summary and message.HasField("summary"):
            self._summary = from_message(kind.summary, message.summary)
        if kind.entry:
            for key in message.removed:
                self._entries.pop(key, None)
            for changed in message.changed:
                entry = from_message(kind.entry, changed)
                self._entries[kind.key(entry)] = entry
        if progress.more:
            return None
        # An unknown state comes from a later release. It is not AVAILABLE, so there is no answer.
        state = _STATES.get(progress.state, State.NO_PATH)
        value = (
            kind.join(self._summary, self._entries.values()) if state is State.AVAILABLE else None
        )
        return Update(value, state, progress.reason or None, progress.generation)
