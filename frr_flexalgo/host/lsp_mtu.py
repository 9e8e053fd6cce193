"""Follows the `lsp-mtu` of FRR's IS-IS daemon, which it does not advertise."""

import asyncio
import re
from collections.abc import Callable

from frr_flexalgo.host import vty

_READ_AGAIN_S = 60.0
_RETRY_S = 5.0


class HostLspMtu:
    """`value` is None unless the host's configuration can be read and sets one."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.value: int | None = None
        self._on_change = on_change

    async def maintain(self) -> None:
        while True:
            text = await asyncio.to_thread(lambda: vty.show("isisd") or vty.show("fabricd")) or ""
            # A daemon that is away or has just started says nothing of what its links can carry.
            configured = "\nrouter " in text
            sizes = re.findall(r"^ lsp-mtu (\d+)$", text, re.MULTILINE)
            if configured and (value := min(map(int, sizes), default=None)) != self.value:
                self.value = value
                self._on_change()
            await asyncio.sleep(_READ_AGAIN_S if configured else _RETRY_S)
