"""IPC endpoints are paths, and ZeroMQ deletes whatever is at a path before it listens there."""

import errno
import os
import socket
import stat


def path_of(endpoint: str) -> str | None:
    """The path that listening on `endpoint` would replace. For `*`, ZeroMQ picks a new one."""
    scheme, _, path = endpoint.partition("://")
    return os.fsdecode(path.encode()) if scheme == "ipc" and not path.startswith("*") else None


def obstacle(endpoint: str) -> str | None:
    """Why listening on `endpoint` would do harm. A socket that nobody listens on may go."""
    path = path_of(endpoint)
    if path is None or not os.path.lexists(path):
        return None
    mode = os.lstat(path).st_mode
    if not stat.S_ISSOCK(mode):
        kind = "link" if stat.S_ISLNK(mode) else "folder" if stat.S_ISDIR(mode) else "file"
        return f"{path} is a {kind}, which a socket would replace; choose a path that is free"
    if not _is_stale(path):
        return f"the socket {path} is in use; end the run that has it, or choose another path"
    return None


def listen(endpoint: str) -> int | None:
    """A descriptor that listens on `endpoint`, or None where that can be left to ZeroMQ.

    The system refuses to bind a path that exists, so of two runs that start at once one is refused.
    """
    if reason := obstacle(endpoint):
        raise OSError(errno.EADDRINUSE, reason)
    path = path_of(endpoint)
    if path is None or path.startswith("@"):  # on Linux, a name outside the file system
        return None
    if os.path.lexists(path) and _is_stale(path):
        os.unlink(path)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen(socket.SOMAXCONN)
        listener.setblocking(False)
        return listener.detach()


def _is_stale(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return (
            stat.S_ISSOCK(os.lstat(path).st_mode) and probe.connect_ex(path) == errno.ECONNREFUSED
        )
