"""A run's traffic as an MCAP file. `docs/recordings.md` describes the channels.

Records are written one by one, with no chunks, so whatever reached the disk before a kill can be
read. MCAP's own checksum comes only at the end of such a file, so each message also ends with one,
which continues that of the message before. No message is used before it has passed.

A file that was cut off ends in a record that is shorter than its stated length, and so does one
whose length is damaged. A record's content also tells where it ends, and that tells them apart.
"""

import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import msgpack
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, DataEnd, Header, Message, MessageIndex, Metadata
from mcap.stream_reader import breakup_chunk
from mcap.writer import MCAP0_MAGIC, IndexType, Writer

from . import wire

FORMAT = 2

_CHECKSUM, _CHECKSUM_SIZE = "crc32", 4
_LATEST = 2**64 - 1  # that MCAP can hold
_LONGEST_RECORD = 4 * wire.MAX_PAYLOAD
_RECORD_HEAD = struct.Struct("<BQ")  # opcode and length
_KINDS: dict[int, Any] = {
    Opcode.HEADER: Header,
    Opcode.METADATA: Metadata,
    Opcode.CHANNEL: Channel,
    Opcode.MESSAGE: Message,
    Opcode.DATA_END: DataEnd,
    Opcode.CHUNK: Chunk,  # these two are in a recording that another tool has compressed
    Opcode.MESSAGE_INDEX: MessageIndex,
}


class Unreadable(Exception):
    """The file is no recording that this version can read."""


class Record(NamedTuple):
    """One message of a recording. `time` is its `log_time`."""

    channel: str
    time: int
    values: dict[str, Any]


class RecordWriter:
    """Takes times on the scenario's clock, and logs them on one that never goes back."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._writer = Writer(
            file, use_chunking=False, index_types=IndexType.METADATA, enable_data_crcs=True
        )
        self._writer.start(library="trackbus")
        self._writer.add_metadata("trackbus", {"format": str(FORMAT)})
        self._channels: dict[str, int] = {}
        self._origin = self._logged = self._checksum = 0

    def restart_clock(self) -> None:
        """The scenario's clock starts again from 0, and the log's runs on."""
        self._origin = self._logged

    def write(
        self, channel: str, time: int, values: dict[str, Any], sent: int | None = None
    ) -> None:
        """What is reported after something later is logged with that later time."""
        if channel not in self._channels:
            self._channels[channel] = self._writer.register_channel(channel, "msgpack", 0)
        logged = self._logged = min(max(self._logged, self._origin + time), _LATEST)
        published = min(self._origin + max(0, time if sent is None else sent), logged)
        content = wire.pack(values | {_CHECKSUM: bytes(_CHECKSUM_SIZE)})[:-_CHECKSUM_SIZE]
        self._checksum = _checksum(self._checksum, channel, logged, published, content)
        data = content + self._checksum.to_bytes(_CHECKSUM_SIZE, "little")
        self._writer.add_message(self._channels[channel], logged, data, published)

    def flush(self) -> None:
        self._file.flush()

    def finish(self) -> None:
        self._writer.finish()
        self.flush()


class RecordReader:
    """Iterates over every whole message in file order, up to the end or the cut."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._format: int | None = None
        self._checksum = 0

    @property
    def verified(self) -> bool:
        """Whether the messages read so far had checksums. Format 1 has none."""
        return self._format != 1

    def __iter__(self) -> Iterator[Record]:
        channels: dict[int, str] = {}
        sound = 0  # bytes, up to the end of the last good message
        try:
            for record in _data_section(self._file):
                if isinstance(record, Metadata) and record.name == "trackbus":
                    self._format = _known_format(record.metadata["format"])
                elif isinstance(record, Channel):
                    channels[record.id] = record.topic
                elif isinstance(record, Message | DataEnd) and self._format is None:
                    raise Unreadable("an MCAP file, but not one that trackbus recorded")
                elif isinstance(record, Message):
                    yield self._open(channels[record.channel_id], record)
                    sound = self._file.tell()
        except (ValueError, LookupError, TypeError, msgpack.UnpackException) as error:
            cause = "a channel or key is unknown" if isinstance(error, KeyError) else error
            remedy = f", or replay a copy of its first {sound} bytes" if sound else ""
            raise Unreadable(
                f"damaged after byte {sound} ({cause}). Use another copy, record it again{remedy}"
            ) from None

    def _open(self, channel: str, message: Message) -> Record:
        if self.verified:
            content, stated = message.data[:-_CHECKSUM_SIZE], message.data[-_CHECKSUM_SIZE:]
            self._checksum = _checksum(
                self._checksum, channel, message.log_time, message.publish_time, content
            )
            if self._checksum != int.from_bytes(stated, "little"):
                raise ValueError("a message fails its checksum")
        values = msgpack.unpackb(message.data)
        if self.verified:
            del values[_CHECKSUM]
        return Record(channel, message.log_time, values)


def _checksum(previous: int, channel: str, logged: int, published: int, content: bytes) -> int:
    head = channel.encode() + struct.pack("<QQ", logged, published)
    return zlib.crc32(content, zlib.crc32(head, previous))


def _known_format(text: str) -> int:
    if (version := int(text)) > FORMAT:
        raise Unreadable(f"version {version} is newer than {FORMAT}; upgrade trackbus")
    if version < 1:
        raise ValueError(f"there is no version {version}")
    return version


def _data_section(file: BinaryIO) -> Iterator[Any]:
    """MCAP's records, up to the summary or the cut. Raises ValueError at any damage."""
    magic = file.read(len(MCAP0_MAGIC))
    if not MCAP0_MAGIC.startswith(magic):
        raise Unreadable("damaged, or not an MCAP file")
    checksum = zlib.crc32(magic)
    while len(head := file.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        opcode, length = _RECORD_HEAD.unpack(head)
        if not any(head) and _only_zeros_follow(file):
            return
        if opcode not in _KINDS or length > _LONGEST_RECORD:
            raise ValueError("a record's kind or length is wrong")
        body = file.read(length)
        record, used = _parse(_KINDS[opcode], body)
        if record is None and len(body) < length:
            return
        if used != length:
            raise ValueError("a record's length does not fit its content")
        if isinstance(record, DataEnd) and record.data_section_crc not in (0, checksum):
            raise ValueError("the file fails its checksum")
        yield from breakup_chunk(record, True) if isinstance(record, Chunk) else [record]
        if isinstance(record, DataEnd):
            return
        checksum = zlib.crc32(body, zlib.crc32(head, checksum))


def _only_zeros_follow(file: BinaryIO) -> bool:
    """As where a power cut left space that was never written."""
    blocks = iter(lambda: file.read(io.DEFAULT_BUFFER_SIZE), b"")
    return not any(itertools.chain.from_iterable(blocks))


class _WholeReads(io.BytesIO):
    """MCAP's reader would take a short read for a short field."""

    def read(self, size: int | None = -1) -> bytes:
        if len(data := super().read(size)) != size:
            raise EndOfFile
        return data


def _parse(kind: Any, body: bytes) -> tuple[Any, int | None]:
    """The record that `body` starts with, and its size by its content. None if it is not whole."""
    stream = ReadDataStream(_WholeReads(body))
    try:
        if kind is not Message:
            return kind.read(stream), stream.count
        message = Message.read(stream, len(body))
        unpacker = msgpack.Unpacker(max_buffer_size=_LONGEST_RECORD)
        unpacker.feed(message.data)
        unpacker.skip()
        return message, len(body) - len(message.data) + unpacker.tell()
    except (EndOfFile, OverflowError, msgpack.OutOfData):
        return None, None
