"""Polls zebra and isisd, since FRR's northbound gRPC offers no subscription."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import grpc
from tenacity import AsyncRetrying, retry_if_exception_type, wait_exponential

from frr_flexalgo.host.northbound.get_pb2 import Answer, Question
from frr_flexalgo.host.northbound.learned import Learned
from frr_flexalgo.host.northbound.yang import BadAnswerError, YangTree
from frr_flexalgo.model.endpoint import Endpoint
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.text import printable

POLL_S = 0.4
LATE_S = 3.0
"""An answer that takes longer is reported as a problem."""
ABANDON_S = 300.0
"""A call's deadline. It is long because FRR stops its gRPC server if an answer is undeliverable."""
RELOAD_S = 30.0
"""How long a restarted daemon may take to load its configuration."""

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    # Otherwise a new channel would inherit the reconnect back-off of the one that failed.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_receive_message_length", 2**26),
)
_AFFINITIES = "/frr-affinity-map:lib"
_INTERFACES = "/frr-interface:lib"


async def _get(
    channel: grpc.aio.Channel, xpath: str, store: Question.Store = Question.CONFIGURATION
) -> YangTree:
    call = channel.unary_stream(
        "/frr.Northbound/Get", Question.SerializeToString, Answer.FromString
    )
    answers = [a async for a in call(Question(store=store, xpaths=[xpath]), timeout=ABANDON_S)]
    # gRPC gives None for a message that it cannot decode.
    if len(answers) != 1 or answers[0] is None:
        raise BadAnswerError(f"{xpath}: expected one tree")
    return YangTree.parse(answers[0].tree.json)


async def _read_zebra(channel: grpc.aio.Channel) -> tuple[Learned, list[str]]:
    """zebra's link attributes, and the texts of any problems."""
    # zebra refuses the interfaces' own path, and sends them along with the affinity maps.
    tree = await _get(channel, _AFFINITIES)
    if tree.instances:
        raise BadAnswerError("it comes from isisd")
    return Learned(links=tree.links()), []


async def _read_isisd(channel: grpc.aio.Channel) -> tuple[Learned, list[str]]:
    """isisd's definitions, and the texts of any problems."""
    # isisd sends its instances and interfaces with the affinity maps, as one consistent answer.
    tree = await _get(channel, _AFFINITIES)
    if unusable := tree.max_metric_interfaces():
        unusable &= (await _get(channel, _INTERFACES, Question.STATE)).adjacent_interfaces()
    notes = [
        f"{name} has an adjacency, but its maximum IS-IS metric closes it to algorithms that "
        "use the IGP metric"
        for name in sorted(unusable)
    ]
    return Learned(definitions=tree.definitions()), notes


_READERS = {"zebra": _read_zebra, "isisd": _read_isisd}


class Reader:
    """Polls one FRR daemon, and keeps its last values while it does not answer."""

    def __init__(self, name: str, address: Endpoint, on_change: Callable[[], None]) -> None:
        self.learned = Learned()
        self.problems: list[Problem] = []
        self.tried = asyncio.Event()
        self._name, self._address, self._on_change = name, address, on_change

    async def maintain(self) -> None:
        retrying = AsyncRetrying(
            retry=retry_if_exception_type(grpc.aio.AioRpcError),
            wait=wait_exponential(POLL_S / 4, max=1),
        )
        while True:
            await retrying(self._connection)

    async def _connection(self) -> None:
        """Poll over one channel. Returns if the connection breaks between two polls."""
        # A restarted daemon answers before it has loaded its configuration. Taking that empty
        # answer would strip the links' affinities, so earlier values are held for RELOAD_S.
        clock = asyncio.get_running_loop().time
        held, until = self.learned, clock() + RELOAD_S
        async with grpc.aio.insecure_channel(str(self._address), _OPTIONS) as channel:
            while True:
                held = await self._read(channel, held if clock() < until else Learned())
                await asyncio.sleep(POLL_S)
                if channel.get_state() is not grpc.ChannelConnectivity.READY:
                    return

    async def _read(self, channel: grpc.aio.Channel, held: Learned) -> Learned:
        """Poll once. Returns the part of `held` that the daemon has still not reported."""
        try:
            learned, notes = await self._await_answer(channel)
        except BadAnswerError as error:
            self._failed(f"gave an unusable answer ({error})")
            return held
        except grpc.aio.AioRpcError as error:
            if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
                self._failed(f'does not answer (does it run with "-M grpc:{self._address.port}"?)')
            else:
                self._failed(f"refused to answer ({error.code().name}: {error.details()})")
            raise
        self._update(held | learned, notes)
        return held.missing_from(learned)

    async def _await_answer(self, channel: grpc.aio.Channel) -> tuple[Learned, list[str]]:
        """The daemon's answer. A late one is reported as a problem, and still awaited."""
        reading = asyncio.create_task(_READERS[self._name](channel))
        try:
            await asyncio.wait([reading], timeout=LATE_S)
            if not reading.done():
                self._failed(f"has not answered for {LATE_S:g} s")
                await asyncio.wait([reading])
        except asyncio.CancelledError:
            # Let the call finish if it can, for the reason given at ABANDON_S.
            with suppress(TimeoutError, BadAnswerError, grpc.aio.AioRpcError):
                await asyncio.wait_for(reading, POLL_S)
            raise
        return reading.result()

    def _failed(self, why: str) -> None:
        kept = (
            "only the file's values apply" if self.learned == Learned() else "its last values stay"
        )
        self._update(self.learned, [f"{self._address} {why}; {kept}"])

    def _update(self, learned: Learned, notes: list[str]) -> None:
        self.tried.set()
        problems = [
            Problem(Code.NORTHBOUND, self._name, printable(f"northbound.{self._name}: {note}"))
            for note in notes
        ]
        if (learned, problems) != (self.learned, self.problems):
            self.learned, self.problems = learned, problems
            self._on_change()
