"""A recording is verified message by message, and conforms to MCAP."""

import io
import os
import re
import shutil
import struct
from pathlib import Path

import pytest
from mcap.records import DataEnd, Message
from mcap.stream_reader import StreamReader

from support import ROOT
from trackbus.bus.protocol.recording import RecordReader, RecordWriter, Unreadable
from trackbus.launch import BadInput, load
from trackbus.launch.assembly.loading import plan_of
from trackbus.launch.commands.replay.replay import replay
from trackbus.launch.commands.run import Runner

SMALL = {"runs": 2, "duration": 12}


def record(scenario, how=("inproc", "virtual", 1), path="bus.mcap"):
    with Path(path).open("wb") as file:
        return Runner(scenario, *how).run(recording=file).summary


def again(content=None, path="bus.mcap"):
    if content is not None:
        Path(path).write_bytes(content)
    return replay(Path(path), {}, lambda share: None).summary


def read(content):
    return list(RecordReader(io.BytesIO(content)))


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def tiny():
    """A whole file, and where each of its messages ends."""
    file, ends = io.BytesIO(), []
    writer = RecordWriter(file)
    for time, channel in enumerate(["run", "truth", "turn", "truth", "turn"]):
        writer.write(channel, time, {"at": time, "state": struct.pack("<d", time / 3)})
        ends.append(file.tell())
    writer.finish()
    return file.getvalue(), ends


@pytest.mark.parametrize("past_last_message", [None, 0, -20])
def test_every_flipped_bit_is_refused_or_changes_nothing(past_last_message):
    content, ends = tiny()
    if past_last_message is not None:
        content = content[: ends[-1] + past_last_message]
    sound, refused = read(content), 0
    for bit in range(8 * len(content)):
        try:
            assert read(flipped(content, bit)) == sound, bit
        except Unreadable:
            refused += 1
    assert refused >= 8 * (ends[3] - ends[2])  # at the least, each bit of a message


def test_every_cut_gives_the_messages_before_it():
    content, ends = tiny()
    whole = read(content)
    for size in range(len(content)):
        assert read(content[:size]) == whole[: sum(end <= size for end in ends)]
    assert read(content[: ends[2]] + bytes(5000)) == whole[:3]


def test_a_missing_message_is_noticed():
    content, ends = tiny()
    with pytest.raises(Unreadable, match="checksum"):
        read(content[: ends[2]] + content[ends[3] : ends[4]])


def test_damaged_truth_is_refused_and_the_sound_part_replays():
    record(load("imm-inside", SMALL))
    content = Path("bus.mcap").read_bytes()
    with pytest.raises(BadInput, match=r"damaged.*checksum") as refusal:
        again(flipped(content, 8 * (content.rindex(b"\xa5state\x92") + 18)))
    sound = int(re.search(r"first (\d+) bytes", str(refusal.value))[1])
    assert "cut off at 1" in again(content[:sound])["notes"][0]


def test_format_1_opens_with_a_note_and_its_damaged_length_is_no_cut():
    content = (ROOT / "tests/formats/1/bus.mcap").read_bytes()
    assert "could not be verified" in again(content)["notes"][0]
    start = len(b"\x89MCAP0\r\n")
    while start < len(content) / 2:
        start += 9 + struct.unpack_from("<Q", content, start + 1)[0]
    with pytest.raises(BadInput, match="length does not fit"):
        again(flipped(content, 8 * (start + 1) + 20))


@pytest.mark.parametrize("how", [("inproc", "virtual", 1), ("zmq", "wall", 30)])
def test_log_time_never_falls_and_mcaps_own_checksum_holds(how):
    faults = {
        "faults.a": {"to": "fc", "loss": 0.2, "jitter": 2.5},
        "faults.b": {"node": "t1", "clock_offset": 0.4},
    }
    live = record(load("imm-inside", SMALL | faults), how)
    with Path("bus.mcap").open("rb") as file:
        records = list(StreamReader(file, validate_crcs=True).records)
    messages = [r for r in records if isinstance(r, Message)]
    times = [message.log_time for message in messages]
    assert live["batches"] == 2
    assert times == sorted(times)
    assert times[-1] >= 2 * 12e9
    assert all(message.publish_time <= message.log_time for message in messages)
    assert next(r for r in records if isinstance(r, DataEnd)).data_section_crc
    assert again()["estimators"] == live["estimators"]


def test_notes_on_data_files_reach_a_replay_whole_or_cut():
    scenario = load("imm-inside", SMALL)
    plan_of(scenario).data.notes.append("3 rows were left out.")
    assert record(scenario)["notes"] == again()["notes"] == ["3 rows were left out."]
    content = Path("bus.mcap").read_bytes()
    assert "3 rows were left out." in again(content[: len(content) * 3 // 4])["notes"]


def test_a_folder_whose_name_is_not_utf8():
    folder = Path(os.fsdecode(b"caf\xe9"))
    shutil.copytree(ROOT / "docs/examples", folder)
    path = folder / "bus.mcap"
    live = record(load(folder / "flight.toml", SMALL), path=path)
    assert again(path=path)["digest"] == live["digest"]
