"""A run's traffic as an MCAP file. `docs/recordings.md` describes the channels.

Records are written one by one, with no chunks, so whatever reached the disk before a kill can be
read. Reading goes through the file in order and needs no index.
"""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import msgpack
from mcap.exceptions import EndOfFile, McapError
from mcap.records import Channel, Footer, Message, Metadata
from mcap.stream_reader import StreamReader
from mcap.writer import IndexType, Writer

from . import wire

FORMAT = 1


class Unreadable(Exception):
    """The file is no recording that this version can read."""


class Record(NamedTuple):
    channel: str
    time: int
    values: dict[str, Any]


class RecordWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._writer = Writer(file, use_chunking=False, index_types=IndexType.METADATA)
        self._writer.start(library="trackbus")
        self._writer.add_metadata("trackbus", {"format": str(FORMAT)})
        self._channels: dict[str, int] = {}

    def write(
        self, channel: str, time: int, values: dict[str, Any], sent: int | None = None
    ) -> None:
        if channel not in self._channels:
            self._channels[channel] = self._writer.register_channel(channel, "msgpack", 0)
        published = max(0, time if sent is None else sent)
        self._writer.add_message(
            self._channels[channel], max(0, time), wire.pack(values), published
        )

    def flush(self) -> None:
        self._file.flush()

    def finish(self) -> None:
        self._writer.finish()
        self.flush()


class _WholeReads:
    """The reader would take a short read for a short field."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        if len(data := self._file.read(size)) < size:
            raise EndOfFile
        return data


def read_records(file: BinaryIO) -> Iterator[Record]:
    """Every whole record, up to the end or the cut."""
    channels: dict[int, str] = {}
    versioned = False
    stream: Any = _WholeReads(file)
    try:
        for record in StreamReader(stream, record_size_limit=4 * wire.MAX_PAYLOAD).records:
            if isinstance(record, Metadata) and record.name == "trackbus":
                if (version := int(record.metadata["format"])) > FORMAT:
                    raise Unreadable(f"version {version} is newer than {FORMAT}; upgrade trackbus")
                versioned = True
            elif isinstance(record, Channel):
                channels[record.id] = record.topic
            elif isinstance(record, Message | Footer) and not versioned:
                raise Unreadable("an MCAP file, but not one that trackbus recorded")
            elif isinstance(record, Message):
                yield Record(
                    channels[record.channel_id], record.log_time, msgpack.unpackb(record.data)
                )
    except EndOfFile:
        return
    except (McapError, ValueError, LookupError, struct.error, msgpack.UnpackException) as error:
        raise Unreadable(f"damaged, or not an MCAP file ({error})") from None
