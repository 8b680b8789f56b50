"""Which rows of a message belong to which part of its batch, and what each is charged for it."""

from typing import NamedTuple

import numpy as np

from .node import Batch, Topic
from .protocol.messages import RUN_SHIFT, Message, Request
from .protocol.sizes import size_of, size_of_one_run, sizes_apart
from .protocol.wire import Frame


class Portion(NamedTuple):
    """What one part would have been sent, had it run alone."""

    part: int
    seq: int
    rows: slice
    size: int


class Parts:
    """Those of one batch. Unless it is joined, it is its only part."""

    def __init__(self, batch: Batch) -> None:
        self._batch, parts = batch, batch.parts
        self.count, self._runs = len(parts), [part.runs for part in parts]
        self._edges = np.array([batch.first, *batch.joined, batch.first + batch.runs]) << RUN_SHIFT

    def charge(self, frame: Frame, message: Message, topic: Topic) -> tuple[int, int]:
        """The messages and bytes that a frame counts for on a link, summed over the parts."""
        if topic.only_scored:
            return 1, size_of(frame)
        if self.count == 1:
            return 1, size_of_one_run(frame, message.body, self._batch.runs)
        sizes = sizes_apart(frame, message, self.rows_of_one_run(message))
        return len(sizes), sum(sizes)

    def portions(self, frame: Frame, message: Message) -> list[Portion]:
        """One for each part that the message is for."""
        edges = self._rows(message)
        sizes = sizes_apart(frame, message, self.rows_of_one_run(message))
        numbered = message.parts or [(part, message.seq) for part in range(self.count)]
        return [
            Portion(part, seq, slice(edges[part], edges[part + 1]), size)
            for (part, seq), size in zip(numbered, sizes, strict=True)
        ]

    def rows_of_one_run(self, message: Message) -> list[int]:
        """In the mean, for each part that the message is for."""
        edges, runs = self._rows(message), self._runs
        parts = range(self.count) if message.parts is None else [k for k, _ in message.parts]
        return [round((edges[k + 1] - edges[k]) / runs[k]) for k in parts]

    def _rows(self, message: Message) -> list[int]:
        """Where each part's begin, and where the last one's end."""
        assert not isinstance(message.body, Request)
        return message.body.ids.searchsorted(self._edges).tolist()
