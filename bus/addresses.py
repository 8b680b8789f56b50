"""What an endpoint says about who can reach it."""

import ipaddress
import re


def is_endpoint(text: str) -> bool:
    """Whether a peer could connect to `text`."""
    tcp = re.fullmatch(r"tcp://(\w[\w.-]*|\[[0-9a-fA-F:]+\]):(\d{1,5})", text, re.ASCII)
    return 0 < int(tcp[2]) < 2**16 if tcp else bool(re.fullmatch(r"ipc://[^\0]{1,100}", text))


def host_of(endpoint: str) -> str:
    return endpoint.partition("://")[2].rpartition(":")[0]


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach `endpoint`."""
    if not endpoint.startswith("tcp://"):
        return endpoint.startswith("ipc://")
    try:
        return ipaddress.ip_address(host_of(endpoint).strip("[]")).is_loopback
    except ValueError:
        return host_of(endpoint) == "localhost"
