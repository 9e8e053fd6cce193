"""Connects a `Speaker` to the router: companion links, overheard hellos and interface events."""

import asyncio
import errno
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import ExitStack, asynccontextmanager, closing
from functools import partial
from itertools import chain
from typing import TypeVar

from frr_flexalgo.host import HostError
from frr_flexalgo.host.heartbeat import Heartbeat
from frr_flexalgo.host.interfaces import InterfaceMonitor
from frr_flexalgo.host.ospf_api import ApiConnection
from frr_flexalgo.host.packets import IsisHelloSocket, Listener, OspfSocket, PacketSocket
from frr_flexalgo.host.veth import CompanionLink
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.igp.speaker import Speaker
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import IgpSettings
from frr_flexalgo.sockets import try_lock
from frr_flexalgo.wire.isis.frame import JUMBO_LLC, OSI
from frr_flexalgo.wire.ospf.frame import ETHERTYPES

T = TypeVar("T", bound=InterfaceMonitor | Listener | Heartbeat)
_ETH_P_802_2 = 0x0004
_CHECK_INTERVAL_S = 2.0
"""How often the companion links are checked while no interface changes."""
_REPAIR_DELAY_S = 0.1
"""Whoever sets a companion link down may be about to rename or delete it. Let that finish first."""

NO_PRIVILEGES = (
    "the sidecar needs CAP_NET_ADMIN and CAP_NET_RAW; run it as root, for example with sudo. "
    "Queries with --topology FILE need no privileges"
)


class Attachment:
    """The sockets and companion links of one speaker. `attach` makes one."""

    def __init__(
        self,
        speaker: Speaker,
        igp: IgpSettings,
        stack: ExitStack,
        wake: Callable[[], None],
    ) -> None:
        def owned(resource: T) -> T:
            return stack.enter_context(closing(resource))

        self.interfaces: dict[int, Interface] = {}
        self.interface_events = 0
        """Counts the events on interfaces that routes may depend on, a brief flap among them."""
        self.routes_depend_on: Callable[[Interface], bool] = lambda _: False
        """Tells which interfaces count besides those on which the IGP has been heard."""
        self.on_repeated_hello: Callable[[], None] = lambda: None
        """Called on the heartbeat's thread before it promises the host another hold time."""
        self.problem: Problem | None = None
        self._speaker = speaker
        self._wake = wake
        self._monitor = owned(InterfaceMonitor())
        self._heard_on: set[int] = set()
        self._api = ApiConnection(speaker, wake) if isinstance(speaker, OspfSpeaker) else None
        names = () if igp.attach == "ospf-api" else igp.companion_links
        self._links = [CompanionLink(name, n, igp.protocol) for n, name in enumerate(names)]
        ospf_version = {"ospfv2": 2, "ospfv3": 3}.get(igp.protocol)
        ethertypes = [ETHERTYPES[ospf_version]] if ospf_version else [_ETH_P_802_2, JUMBO_LLC]
        self._sockets = {
            name: [
                owned(PacketSocket(ethertype, partial(self._from_host, name), everywhere=False))
                for ethertype in ethertypes
            ]
            for name in names
        }
        self._overhearing: list[Listener]
        if ospf_version:
            self._overhearing = [owned(OspfSocket(ospf_version, self._overheard))]
        else:
            self._overhearing = [
                owned(IsisHelloSocket(ethertype, self._overheard))
                for ethertype in (*ethertypes, OSI)
            ]
        self._heartbeat = owned(Heartbeat(self._repeat_hello))

    def poll(self) -> None:
        """Run the speaker's timers, and send the frames that it has queued."""
        now = asyncio.get_running_loop().time()
        for listener in self._overhearing:
            listener.read_if_resting()
        # After a long computation, the hellos that a timer waits for may lie unread in a socket.
        if now >= self._speaker.deadline:
            for listener in chain(self._overhearing, *self._sockets.values()):
                listener.catch_up()
        self.send(self._speaker.poll(now))

    def send(self, frames: Iterable[tuple[str, bytes]]) -> None:
        """Send each frame on its link, after giving the heartbeat the speaker's latest hellos."""
        self._heartbeat.expect(self._speaker.repeated_hellos)
        for link, frame in frames:
            self._send(link, frame)

    def _repeat_hello(self, link: str, frame: bytes) -> None:
        self.on_repeated_hello()
        self._send(link, frame)

    def _send(self, link: str, frame: bytes) -> None:
        if self._api and link == API_LINK:
            self._api.send(frame)
        else:
            self._sockets[link][0].send(frame)

    async def refresh(self) -> None:
        """Follow the interfaces, and create or bring up each companion link that needs it."""
        self._follow_interfaces()
        if any(link.host_index and not self._is_up(link) for link in self._links):
            await asyncio.sleep(_REPAIR_DELAY_S)
            self._follow_interfaces()
        for link in self._links:
            if (end := self.interfaces.get(link.host_index)) is None or end.name != link.name:
                await link.create()
                self._follow_interfaces()
                for packet_socket in self._sockets[link.name]:
                    packet_socket.bind(socket.if_indextoname(link.companion_index))
            elif end.up:
                continue
            link.bring_up()

    def _is_up(self, link: CompanionLink) -> bool:
        end = self.interfaces.get(link.host_index)
        return end is not None and end.up and end.name == link.name

    def _from_host(self, link: str, _: int, frame: bytes) -> None:
        if self._speaker.receive(link, frame, asyncio.get_running_loop().time()):
            self._wake()

    def _overheard(self, index: int, frame: bytes) -> None:
        """Tell the speaker of a packet on a real interface, from which it learns the neighbours."""
        if any(index in (link.host_index, link.companion_index) for link in self._links):
            return
        if index not in self._heard_on:
            # The interface's events have not counted so far.
            self._heard_on.add(index)
            self.interface_events += 1
        if self._speaker.overhear(index, frame, asyncio.get_running_loop().time()):
            self._wake()

    async def maintain(self) -> None:
        """Keep the companion links up and the OSPF API connected, until cancelled."""
        jobs = [self._maintain_links()]
        if self._api:
            jobs.append(self._api.maintain())
        await asyncio.gather(*jobs)

    async def _maintain_links(self) -> None:
        loop = asyncio.get_running_loop()
        renew_at = 0.0
        while True:
            await self._monitor.wait(_CHECK_INTERVAL_S)
            try:
                await self.refresh()
                for link in self._links:
                    if loop.time() >= renew_at and self._speaker.ignored_on(link.name, loop.time()):
                        renew_at = loop.time() + 2 * _CHECK_INTERVAL_S
                        link.renew_address()
                self.problem = None
            except (HostError, OSError) as error:
                self.problem = Problem(
                    Code.COMPANION_LINK, "", f"cannot keep the companion link up: {_reason(error)}"
                )

    def _follow_interfaces(self) -> None:
        """Take in the kernel's events. Those of unrelated interfaces do not touch the routes."""
        dumps = self._monitor.dumps
        states = self._monitor.update()
        dumped = self._monitor.dumps != dumps
        if not (states or dumped):
            return
        self.interfaces = dict(self._monitor.table.interfaces)
        self._speaker.set_interfaces(self.interfaces)
        if dumped or any(i.index in self._heard_on or self.routes_depend_on(i) for i in states):
            self._heard_on = {index for index in self._heard_on if index in self.interfaces}
            self.interface_events += 1
        self._wake()  # Any subnet may be an exception to steering.


def _reason(error: Exception) -> str:
    return error.strerror if isinstance(error, OSError) and error.strerror else str(error)


def claim(resource: str) -> socket.socket:
    """Lock a resource against other sidecars in this network namespace, until the socket closes."""
    if (held := try_lock(resource)) is None:
        raise HostError(f"another sidecar is already running here with {resource}")
    return held


@asynccontextmanager
async def attach(
    speaker: Speaker, igp: IgpSettings, wake: Callable[[], None], also_claim: Sequence[str]
) -> AsyncIterator[Attachment]:
    """Connect the speaker to the router while the block runs, or raise `HostError`.

    `wake` is called whenever the speaker has been told something new. `also_claim` names the
    resources to `claim` besides the companion links.
    """
    links = igp.companion_links
    with ExitStack() as stack:
        try:
            attachment = Attachment(speaker, igp, stack, wake)
            for resource in (*(f"the link {link}" for link in links), *also_claim):
                stack.enter_context(claim(resource))
            await attachment.refresh()
        except OSError as error:
            if error.errno in (errno.EPERM, errno.EACCES):
                raise HostError(NO_PRIVILEGES) from None
            raise HostError(f"cannot set up {', '.join(links)}: {_reason(error)}") from None
        yield attachment
