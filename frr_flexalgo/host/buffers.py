"""The receive buffers of sockets that must outlast a burst."""

import socket

_SO_RCVBUFFORCE = 33


def enlarge_receive_buffer(receiver: socket.socket, size: int) -> None:
    """Ask for a buffer of this size. In a user namespace, net.core.rmem_max limits it."""
    try:
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, size)
    except PermissionError:
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
