"""Connects a `Speaker` to the router: companion links, overheard hellos and interface events."""

import asyncio
import errno
import gc
import os
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, closing, suppress
from functools import partial
from itertools import chain
from typing import Any

from pyroute2 import AsyncIPRoute
from pyroute2.netlink.exceptions import NetlinkError

from frr_flexalgo.host import HostError
from frr_flexalgo.host.heartbeat import Heartbeat
from frr_flexalgo.host.interfaces import InterfaceEvents, read_interfaces
from frr_flexalgo.host.ospf_api import ApiConnection
from frr_flexalgo.host.packets import IsisHelloSocket, Listener, OspfSocket, PacketSocket
from frr_flexalgo.host.veth import CompanionLink
from frr_flexalgo.igp.ospf.api_session import API_LINK
from frr_flexalgo.igp.ospf.speaker import OspfSpeaker
from frr_flexalgo.igp.speaker import Speaker
from frr_flexalgo.model.interface import Interface
from frr_flexalgo.model.problems import Code, Problem
from frr_flexalgo.model.settings import IgpSettings
from frr_flexalgo.wire.isis.frame import JUMBO_LLC
from frr_flexalgo.wire.ospf.frame import ETHERTYPES

_ETH_P_802_2 = 0x0004
_RENEW_GAP_S = 2.0

NO_PRIVILEGES = (
    "the sidecar needs CAP_NET_ADMIN and CAP_NET_RAW; run it as root, for example with sudo. "
    "Queries with --topology FILE need no privileges"
)


class Attachment:
    def __init__(
        self,
        speaker: Speaker,
        igp: IgpSettings,
        netlink: Any,
        stack: ExitStack,
        wake: Callable[[], None],
    ) -> None:
        self.interfaces: dict[int, Interface] = {}
        self.interface_events = 0
        """Rises even when a flap has left the interfaces as they were."""
        self.problem: Problem | None = None
        self._speaker = speaker
        self._netlink = netlink
        self._wake = wake
        self._events = stack.enter_context(closing(InterfaceEvents()))
        self._api = ApiConnection(speaker, wake) if isinstance(speaker, OspfSpeaker) else None
        names = () if igp.attach == "ospf-api" else igp.companion_links
        self._links = [
            CompanionLink(netlink, name, n, igp.protocol) for n, name in enumerate(names)
        ]
        version = {"ospfv2": 2, "ospfv3": 3}.get(igp.protocol)
        ethertypes = [ETHERTYPES[version]] if version else [_ETH_P_802_2, JUMBO_LLC]
        self._sockets = {
            link.name: [
                stack.enter_context(
                    closing(
                        PacketSocket(
                            ethertype, partial(self._from_host, link.name), everywhere=False
                        )
                    )
                )
                for ethertype in ethertypes
            ]
            for link in self._links
        }
        self._overhearing: list[Listener] = [
            stack.enter_context(closing(IsisHelloSocket(ethertype, self._overheard)))
            for ethertype in (() if version else ethertypes)
        ]
        if version:
            self._overhearing.append(
                stack.enter_context(closing(OspfSocket(version, self._overheard)))
            )
        self._heartbeat = stack.enter_context(closing(Heartbeat(self._send)))

    def poll(self) -> None:
        """Run the speaker's timers, and send what it has to say."""
        now = asyncio.get_running_loop().time()
        # After a long computation, the hellos that a timer waits for may lie unread in a socket.
        if now >= self._speaker.deadline:
            for listener in chain(self._overhearing, *self._sockets.values()):
                listener.catch_up()
        self.send(self._speaker.poll(now))

    def send(self, frames: Iterable[tuple[str, bytes]]) -> None:
        self._heartbeat.expect(self._speaker.repeated_hellos)
        for link, frame in frames:
            self._send(link, frame)

    def _send(self, link: str, frame: bytes) -> None:
        if self._api and link == API_LINK:
            self._api.send(frame)
        else:
            self._sockets[link][0].send(frame)

    async def refresh(self) -> None:
        """Read the interfaces, and make or raise any companion link that is missing or down."""
        interfaces = await read_interfaces(self._netlink)
        self._publish(interfaces)
        for link in self._links:
            if (end := interfaces.get(link.host_index)) is None or end.name != link.name:
                await link.create()
                self._publish(await read_interfaces(self._netlink))
                for own_end in self._sockets[link.name]:
                    own_end.bind(socket.if_indextoname(link.own_index))
                await link.bring_up()
            elif not end.up:
                await link.bring_up()

    def _from_host(self, link: str, _: int, frame: bytes) -> None:
        if self._speaker.receive(link, frame, asyncio.get_running_loop().time()):
            self._wake()

    def _overheard(self, index: int, frame: bytes) -> None:
        ours = any(index in (link.host_index, link.own_index) for link in self._links)
        if not ours and self._speaker.overhear(index, frame, asyncio.get_running_loop().time()):
            self._wake()

    async def maintain(self) -> None:
        await asyncio.gather(self._maintain_links(), *([self._api.maintain()] if self._api else []))

    async def _maintain_links(self) -> None:
        loop = asyncio.get_running_loop()
        renew_at, changed = 0.0, False
        while True:
            was_changed, changed = changed, False
            with suppress(TimeoutError):
                async with asyncio.timeout(_RENEW_GAP_S):
                    await self._events.wait()
                    changed = True
            if was_changed and not changed:
                # pyroute2's messages are cycles, and the daemon's collector seldom runs by itself.
                # Waiting for quiet keeps this out of the time that a failure takes.
                gc.collect(1)
            try:
                if changed or self.problem:
                    await self.refresh()
                for link in self._links:
                    if loop.time() >= renew_at and self._speaker.ignored_on(link.name, loop.time()):
                        renew_at = loop.time() + 2 * _RENEW_GAP_S
                        await link.renew_address()
                self.problem = None
            except (HostError, NetlinkError, OSError) as error:
                self.problem = Problem(
                    Code.COMPANION_LINK, "", f"cannot keep the companion link up: {_reason(error)}"
                )

    def _publish(self, interfaces: dict[int, Interface]) -> None:
        self.interfaces = interfaces
        self.interface_events += 1
        self._speaker.set_interfaces(interfaces)
        self._wake()


def _reason(error: Exception) -> str:
    return os.strerror(error.code) if isinstance(error, NetlinkError) else str(error)


def claim(owner: str) -> socket.socket:
    """An abstract socket's name is unique in a network namespace, and dies with its process."""
    held = socket.socket(socket.AF_UNIX)
    try:
        held.bind(f"\0frr-flexalgo/{owner}")
    except OSError:
        held.close()
        raise HostError(f"another sidecar is already running here with {owner}") from None
    return held


@asynccontextmanager
async def attach(
    speaker: Speaker, igp: IgpSettings, wake: Callable[[], None], also_claim: Sequence[str]
) -> AsyncIterator[Attachment]:
    """`wake` is called whenever the speaker has been told something new.

    `also_claim` names what else only one sidecar in this network namespace may have.
    """
    links = igp.companion_links
    async with AsyncExitStack() as stack:
        try:
            netlink = await stack.enter_async_context(AsyncIPRoute())
            attachment = Attachment(speaker, igp, netlink, stack.enter_context(ExitStack()), wake)
            for owner in (*(f"the link {link}" for link in links), *also_claim):
                stack.enter_context(claim(owner))
            await attachment.refresh()
        except (NetlinkError, OSError) as error:
            code = error.code if isinstance(error, NetlinkError) else error.errno
            if code in (errno.EPERM, errno.EACCES):
                raise HostError(NO_PRIVILEGES) from None
            raise HostError(f"cannot set up {', '.join(links)}: {_reason(error)}") from None
        yield attachment
