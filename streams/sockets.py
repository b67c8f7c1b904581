"""Open ZeroMQ sockets, with errors that a person can act on."""

import re

import zmq
from zmq.utils.monitor import recv_monitor_message

from streams.samples import InputError

Socket = zmq.Socket[bytes]

CONNECT_TIMEOUT_S = 3.0
_ADDRESS = re.compile(r"tcp://.+:(\*|(?P<port>\d{1,5}))|ipc://.+")


class NoMonitorError(ConnectionError):
    """No monitor listens at an address, or it has stopped answering."""


def bind(socket: Socket, url: str) -> str:
    """Returns the address as bound: a port of `*` or 0 becomes the one that the system chose."""
    check_address(url)
    try:
        socket.bind(url.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise InputError(
                f"{url} is in use: stop the other program, or choose another address "
                "with --ingest, --publish or --control"
            ) from None
        raise InputError(f"cannot listen on {url}: {zmq.strerror(error.errno or 0)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(kind: int, url: str, timeout_s: float, topics: tuple[bytes, ...] = ()) -> Socket:
    """A socket that has shaken hands with a monitor, and that reconnects by itself from then on."""
    check_address(url)
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    # A peer that vanishes without closing the connection is noticed within about half a minute.
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 10
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 5, 4
    if kind == zmq.DEALER:
        # Queue nothing while disconnected: the feed holds its own messages.
        socket.immediate = 1
    for topic in topics:
        socket.subscribe(topic)
    try:
        _shake_hands(socket, url, timeout_s)
    except BaseException:
        socket.close()
        raise
    return socket


def _shake_hands(socket: Socket, url: str, timeout_s: float) -> None:
    with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as handshakes:
        try:
            socket.connect(url)
            if not handshakes.poll(round(timeout_s * 1000)):
                raise NoMonitorError(
                    f"no monitor is listening at {url}: start `cardiostream run`, or check the address"
                )
            recv_monitor_message(handshakes)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {url}: {zmq.strerror(error.errno or 0)}") from None
        finally:
            socket.disable_monitor()


def check_address(url: str) -> None:
    match = _ADDRESS.fullmatch(url)
    if not match or int(match["port"] or 0) > 65535:
        raise InputError(f"{url!r} is not an address: write it as tcp://127.0.0.1:5555 or ipc://PATH")
