"""CURVE key files, in ZeroMQ's own certificate format."""

import os
from pathlib import Path

import zmq

from ...bus.zeromq.security import Keys
from ..errors import BadInput
from ..scenario.network import Network


def make_keys(stem: Path) -> str:
    """Write STEM.key and STEM.key_secret, for this user's eyes only, and give the public key."""
    from zmq.auth.certs import create_certificates, load_certificate

    for path in (Path(f"{stem}.key"), Path(f"{stem}.key_secret")):
        if path.exists():
            raise BadInput(f"{path} exists, and a key is never overwritten")
    stem.parent.mkdir(parents=True, exist_ok=True)
    mask = os.umask(0o077)
    try:
        public, _ = create_certificates(stem.parent, stem.name)
    finally:
        os.umask(mask)
    return load_certificate(public)[0].decode()


def read_keys(path: Path | None, network: Network | None, launcher: bool) -> Keys | None:
    """This process's CURVE keys, or None if the scenario uses none."""
    if network is None or network.launcher_key is None:
        if path:
            raise BadInput("--key has no effect, as the scenario has no network.launcher_key")
        return None
    if path is None:
        raise BadInput("the scenario lists keys, so give this machine's with --key NAME.key_secret")
    from zmq.auth.certs import load_certificate

    try:
        secret = load_certificate(path)[1] or b""
        public = zmq.curve_public(secret).decode()
    except (OSError, ValueError, zmq.ZMQError):
        raise BadInput(f"{path} holds no secret key; `trackbus keys` makes one") from None
    allowed = (network.launcher_key, *network.allowed_keys)
    if public not in allowed[: 1 if launcher else None]:
        listing = "network.launcher_key" if launcher else "among network.allowed_keys"
        raise BadInput(f"the public key of {path}, {public}, is not {listing}")
    return Keys(public, secret.decode(), allowed)
