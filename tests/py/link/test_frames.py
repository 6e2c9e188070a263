"""The codec, and the test vectors that pin the format."""

import re
import zlib

import pytest

from firmware_sim.export.wire_vectors import VECTORS
from spmds_core.charger.wire import Kind
from spmds_py.link.frames import Decoder, Hello, Poll, content_of, encode, seal, unwrap
from tests.py.link import conversation
from tests.support import ROOT

FRAMES = [
    bytes.fromhex(text) for text in re.findall(r"(?m)^(?:receive|send) .*?(c0\w+c0)", VECTORS.read_text())
]
SOUND = [data for data in FRAMES if Decoder().feed(data)]


def test_the_agent_and_the_codec_still_give_the_vectors():
    assert conversation.text() == VECTORS.read_text()


def test_the_vectors_have_every_kind_and_encode_back_to_their_bytes():
    frames = Decoder().feed(b"".join(FRAMES))
    assert list(map(encode, frames)) == SOUND
    assert len(SOUND) == len(FRAMES) - 1
    assert {data[1] & 15 for data in SOUND} == set(Kind)


def test_the_page_gives_each_frames_true_length():
    """Its tables are read as a newcomer would, and added up."""
    rows = re.findall(r"(?m)^\| (\d+) `\w+` \| \w+ \| (`.*) \|$", (ROOT / "docs" / "wire.md").read_text())
    fixed = {
        int(kind): sum(
            int(bits) // 8 for bits in re.findall(r" [uf](\d+)`", re.split(", then|, n times", text)[0])
        )
        for kind, text in rows
    }
    assert set(fixed) == set(Kind) - {Kind.WEIGHTS}
    for data in SOUND:
        content = content_of(*Decoder().feed(data))
        kind = content[0] & 15
        cut = content[: 1 + fixed.get(kind, fixed[Kind.CENSUS])]
        assert kind == Kind.GRANT or Decoder().feed(seal(cut))
        assert not Decoder().feed(seal(cut[:-1]))


def test_a_frame_is_escaped_content_and_zlibs_crc():
    crc = zlib.crc32(b"\x04\xc0\xdb").to_bytes(4, "little")
    assert encode(Poll(0xDBC0)) == b"\xc0\x04\xdb\xdc\xdb\xdd" + crc + b"\xc0"


def test_bytes_may_come_in_any_pieces():
    decoder = Decoder()
    frames = [frame for byte in b"noise" + b"".join(SOUND) for frame in decoder.feed(bytes([byte]))]
    assert (list(map(encode, frames)), decoder.dropped) == (SOUND, 1)


def test_another_version_is_dropped():
    assert Decoder().feed(seal(b"\x01\x02" + content_of(Hello(1, 1))[2:])) == []


@pytest.mark.parametrize(("time", "near"), [(5, 0), (2**32 + 5, 2**32 - 9), (2**40 - 7, 2**40)])
def test_a_wrapped_time_is_found_again(time, near):
    assert unwrap(time % 2**32, near) == time
