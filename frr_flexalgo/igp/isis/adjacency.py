"""The three-way point-to-point adjacency with the host (RFC 5303)."""

from math import inf

from frr_flexalgo.model.companion_link import COMPANION_IPV6, companion_ipv4
from frr_flexalgo.model.ids import RouterId
from frr_flexalgo.wire.isis.pdu import Hello, State, ThreeWay

_CIRCUIT_ID = 1
_IPV4_AND_IPV6 = bytes([0xCC, 0x8E])
_HELLOS_PER_HOLD_TIME = 10

# RFC 5303 section 3.2: (our state, the state in the hello) -> our next state.
_NEXT = {
    (State.DOWN, State.DOWN): State.INITIALIZING,
    (State.DOWN, State.INITIALIZING): State.UP,
    # The RFC stays down here. But a host that is up with our ID is still holding the adjacency
    # of our last run, and taking it over is what lets a restart go unnoticed.
    (State.DOWN, State.UP): State.UP,
    (State.INITIALIZING, State.DOWN): State.INITIALIZING,
    (State.INITIALIZING, State.INITIALIZING): State.UP,
    (State.INITIALIZING, State.UP): State.UP,
    (State.UP, State.DOWN): State.INITIALIZING,
    (State.UP, State.INITIALIZING): State.UP,
    (State.UP, State.UP): State.UP,
}
_RESET = (State.UP, State.DOWN)


class Adjacency:
    """The handshake's state and timers. `host` is the host's latest hello."""

    def __init__(self, own_id: RouterId, hold_time_s: int, first: Hello, now: float) -> None:
        self.own_id = own_id
        self.host = first
        self.state = State.DOWN
        self.generation = 0
        """How often the host has restarted the handshake, and so may have lost its LSDB."""
        self.was_dropped = False
        """Whether the host has been without this adjacency, so that none was taken over."""
        self.since = now
        self._hold_time_s = hold_time_s
        self.hello_gap_s = min(hold_time_s / _HELLOS_PER_HOLD_TIME, 3)
        self._host_up = False
        self._expires_at = inf
        self._hello_at = now

    def receive(self, hello: Hello, now: float) -> None:
        self.host = hello
        theirs = hello.three_way or ThreeWay(State.UP)
        # A host that names another neighbour, such as our earlier ID, has not heard us yet.
        received = theirs.state if theirs.neighbor in (None, self.own_id) else State.DOWN
        if (self._host_up and received is not State.UP) or (self.state, received) == _RESET:
            self.generation += 1
        self._host_up = received is State.UP
        self.was_dropped |= not self._host_up
        self._expires_at = now + hello.hold_time_s
        self._enter(_NEXT[self.state, received], now)
        if not self._host_up:
            # Answer soon, but never in a tight loop with a host that keeps refusing us.
            self._hello_at = min(self._hello_at, now + 0.1)

    def poll(self, now: float) -> Hello | None:
        if now >= self._expires_at:
            self._expires_at, self._host_up = inf, False
            self._enter(State.DOWN, now)
        if now < self._hello_at:
            return None
        self._hello_at = now + self.hello_gap_s
        return self.hello(self.state, self._hold_time_s)

    @property
    def deadline(self) -> float:
        return min(self._hello_at, self._expires_at)

    def hello(self, state: State, hold_time_s: int) -> Hello:
        """The companion's hello. It copies the host's levels and areas, so they always agree."""
        host = self.host
        three_way = ThreeWay(state, _CIRCUIT_ID)
        if state is not State.DOWN and host.three_way and host.three_way.circuit_id is not None:
            three_way = ThreeWay(state, _CIRCUIT_ID, host.source, host.three_way.circuit_id)
        return Hello(
            source=self.own_id,
            levels=host.levels,
            hold_time_s=hold_time_s,
            areas=host.areas,
            protocols=host.protocols or _IPV4_AND_IPV6,
            ipv4=(companion_ipv4(0),),
            ipv6=(COMPANION_IPV6,),
            three_way=three_way,
            max_areas=host.max_areas,
            topologies=host.topologies,
        )

    def _enter(self, state: State, now: float) -> None:
        if state is not self.state:
            self.state, self.since, self._hello_at = state, now, now
