"""What an endpoint says about who can reach it."""

import ipaddress
import re

_IPC = r"ipc://[^\0\ud800-\udfff]{1,100}"  # an endpoint travels as UTF-8


def is_endpoint(text: str) -> bool:
    """Whether a peer could connect to `text`."""
    tcp = re.fullmatch(r"tcp://(\w[\w.-]*|\[[0-9a-fA-F:]+\]):(\d{1,5})", text, re.ASCII)
    return 0 < int(tcp[2]) < 2**16 if tcp else bool(re.fullmatch(_IPC, text))


def host_of(endpoint: str) -> str:
    """The host in `tcp://host:port`."""
    return endpoint.partition("://")[2].rpartition(":")[0]


def any_port_beside(endpoint: str) -> str:
    """Where to listen, to be reached by whoever can reach `endpoint`."""
    return f"tcp://{host_of(endpoint) if endpoint.startswith('tcp://') else '127.0.0.1'}:*"


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach `endpoint`."""
    if not endpoint.startswith("tcp://"):
        return endpoint.startswith("ipc://")
    try:
        return ipaddress.ip_address(host_of(endpoint).strip("[]")).is_loopback
    except ValueError:
        return host_of(endpoint) == "localhost"
