"""Links that really delay and lose packets."""

import json
import socket
import sys
from pathlib import Path

from lab.namespace import Namespace, wait_for


def give_order(address: str, devices: tuple[str, str], **values: float) -> None:
    """Tell the delay line at an address how to treat the frames from one device to another."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as orders:
        orders.connect(address)
        orders.send(json.dumps({"devices": devices, **values}).encode())
        orders.recv(1)


class DelayedWires(Namespace):
    """The namespace of a lab's `delay_line` process. An end of a link is a namespace and a name.

    Unlike a veth's, an end keeps its carrier when the other end is set down.
    """

    def __init__(self, name: str, directory: Path) -> None:
        super().__init__(name, directory)
        self.address = str(directory / "orders.sock")
        self.devices: dict[tuple[Namespace, str], tuple[str, str]] = {}
        root = Path(__file__).parents[1]
        command = (sys.executable, "-m", "lab.delay_line", self.address)
        self.start("delay-line", "env", f"PYTHONPATH={root}", *command)
        wait_for(self._listens, "the delay line")

    def join(self, near: tuple[Namespace, str], far: tuple[Namespace, str]) -> None:
        one, other = f"tap{len(self.devices)}", f"tap{len(self.devices) + 1}"
        self.devices |= {near: (one, other), far: (other, one)}
        for end, device in ((near, one), (far, other)):
            self.impair(end)
            self.ip(f"link set {device} netns {end[0].namespace} name {end[1]}")

    def impair(self, end: tuple[Namespace, str], **values: float) -> None:
        """Set `delay_us`, `jitter_us` or `loss_percent` for the packets that leave by an end."""
        give_order(self.address, self.devices[end], **values)

    def _listens(self) -> bool:
        return self.address in self.run("ss", "--listening", "--unix")
