"""Sockets that, with keys on, admit only the holders of listed CURVE keys."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import zmq

from . import ipc

_DOMAIN = "trackbus"
_MOST_SOCKETS = 2**14  # the default of 1,023 is too few for a node that watches 340 sources


@dataclass(frozen=True)
class Keys:
    """This process's key pair, and the public keys that it lets in. All are Z85 text."""

    public: str
    secret: str
    allowed: tuple[str, ...]

    def callback(self, domain: str, key: bytes) -> bool:
        """ZeroMQ's authenticator asks this of every peer."""
        return key.decode() in self.allowed


@contextlib.contextmanager
def open_context(keys: Keys | None) -> Iterator[zmq.Context]:
    """A ZeroMQ context that, given keys, admits only the allowed peers."""
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, _MOST_SOCKETS)
    context.setsockopt(zmq.LINGER, 0)
    context.setsockopt(zmq.RECONNECT_IVL, 20)
    with contextlib.ExitStack() as stack:
        stack.callback(context.destroy)
        if keys:
            from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio

            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            stack.callback(authenticator.stop)
            authenticator.configure_curve_callback(_DOMAIN, keys)
        yield context


def bind(socket: zmq.Socket, endpoint: str, keys: Keys | None) -> str:
    """Bind, and return the endpoint with any wildcard port filled in."""
    if keys:
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_server = True
        socket.zap_domain = _DOMAIN.encode()
    socket.ipv6 = "[" in endpoint
    try:
        if (descriptor := ipc.listen(endpoint)) is not None:
            socket.setsockopt(zmq.USE_FD, descriptor)
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except (zmq.ZMQError, OSError) as error:
        reason = error.strerror or error
        raise OSError(error.errno, f"cannot listen on {endpoint}: {reason}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: zmq.Socket, endpoint: str, keys: Keys | None, peer_key: str | None) -> None:
    """Connect, as a CURVE client where both ends have keys."""
    if keys and peer_key:
        socket.curve_publickey = keys.public.encode()
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_serverkey = peer_key.encode()
    socket.ipv6 = "[" in endpoint
    socket.connect(endpoint)
