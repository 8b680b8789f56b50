"""Processes, sockets and the recording of a run."""
