"""Messages, links with their faults, time, and the drivers that run nodes. No estimation."""

__all__: list[str] = []
