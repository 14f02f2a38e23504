"""Where an uncompressed file's samples really lie, whatever its header claims."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, Literal

import numpy as np

from arraytecc.audio.pcm import Layout
from arraytecc.errors import InputError

# What programs that write to a pipe put in place of a size.
_PLACEHOLDERS = (range(0x7FFF_0000, 0x8001_0000), range(0xFFFF_0000, 0x1_0000_0000))
_MOST_HEADER = 1 << 24  # Bytes of a chunk that holds no samples.
WAV_HEAD = re.compile(rb"(?:RIFF|RIFX|RF64|BW64)....WAVE", re.DOTALL)
HEAD_SIZE = 12  # The bytes that tell one container from another.
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_WAV_FORMATS = {(1, 1): "U8", (1, 2): "S16_", (1, 3): "S24_3", (1, 4): "S32_"} | {
    (3, 4): "FLOAT_", (3, 8): "FLOAT64_",
}  # fmt: skip
_SEARCH_STEP = 1 << 20
_CRC8_POLYNOMIAL = 0x107  # Of FLAC's frame headers.
_Order = Literal["little", "big"]


@dataclass(frozen=True)
class Payload:
    """The samples start at byte `start`; `stated` is their size, or None if it is left open."""

    start: int
    stated: int | None
    layout: Layout | None = None  # Of a WAV file.
    padded_24: bool = False  # Whether 24 bits lie in four bytes, at either end.
    container: str = ""


def is_wav(head: bytes) -> bool:
    """Whether these first bytes are those of a WAV file."""
    return WAV_HEAD.match(head) is not None


def find_payload(file: BinaryIO, head: bytes) -> Payload | None:
    """Read on from `head`, the first 12 bytes, to the samples. For WAV, `file` may be a pipe."""
    try:
        if is_wav(head):
            return _wav_payload(file, "big" if head[:4] == b"RIFX" else "little")
        if head[:4] == b"FORM":
            at, size = next((a, s) for n, a, s in _chunks(file, 12, 4, 4, "big") if n == b"SSND")
            skipped = 8 + int.from_bytes(file.read(4))
            return Payload(at + skipped, _size(max(size - skipped, 0)))
        if head[:4] == b"caff":
            file.seek(8)
            at, size = next((a, s) for n, a, s in _chunks(file, 8, 4, 8, "big") if n == b"data")
            return Payload(at + 4, _size(max(size - 4, 0)))
        if head[:4] == b"riff":
            file.seek(40)
            at, size = next(
                (a, s) for n, a, s in _chunks(file, 40, 16, 8, "little") if n == b"data"
            )
            return Payload(at, _size(size))
        if head[:4] == b".snd":
            return Payload(int.from_bytes(head[4:8]), _size(int.from_bytes(head[8:12])))
    except (StopIteration, struct.error, ZeroDivisionError):
        pass  # The decoders say what is wrong with it.
    return None


def _size(stated: int) -> int | None:
    return None if stated > 1 << 50 or any(stated in span for span in _PLACEHOLDERS) else stated


def _chunks(
    file: BinaryIO, at: int, n_name: int, n_size: int, order: _Order
) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, first byte and size, leaving `file` at that byte."""
    while len(header := file.read(n_name + n_size)) == n_name + n_size:
        size, at = int.from_bytes(header[n_name:], order), at + len(header)
        if n_name == 16:  # Wave64 counts the header in, and keeps to multiples of eight.
            size = max(size - len(header), 0)
        yield header[:4], at, size
        size += -size % {(4, 4): 2, (4, 8): 1, (16, 8): 8}[n_name, n_size]
        if size > _MOST_HEADER:
            return
        at += size
        file.seek(at)


def _wav_payload(file: BinaryIO, order: _Order) -> Payload | None:
    at, layout, padded, large, container = 12, None, False, None, "WAV"
    while len(header := file.read(8)) == 8:
        name, size, at = header[:4], int.from_bytes(header[4:], order), at + 8
        if name == b"data":
            stated = _size(size) if large is None or size != 0xFFFF_FFFF else _size(large)
            return Payload(at, stated, layout, padded, container if large is None else "RF64")
        if size > _MOST_HEADER:
            return None
        body, at = file.read(size + size % 2), at + size + size % 2
        if name == b"ds64":
            large = int.from_bytes(body[8:16], order)
        elif name == b"fmt ":
            mark = "<" if order == "little" else ">"
            code, n_channels, rate, _, frame, bits = struct.unpack_from(f"{mark}HHIIHH", body)
            if code == 0xFFFE:
                bits, code = struct.unpack_from(f"{mark}H4xH", body, 18)
                container = "WAVEX"
            padded = (code, bits, frame // n_channels) == (1, 24, 4)
            if kind := _WAV_FORMATS.get((code, frame // n_channels)):
                ending = "" if kind == "U8" else "LE" if order == "little" else "BE"
                layout = Layout(kind + ending, n_channels, rate)
    return None


def true_size(file: BinaryIO, payload: Payload) -> int:
    """The bytes of samples that a file holds: more than stated, if what follows is no chunk."""
    there = max(file.seek(0, 2) - payload.start, 0)
    if payload.stated is None:
        return there
    # A size has 32 bits, and starts again from 0 after every 4 GB.
    wrapped = payload.stated + max(there - payload.stated, 0) // 2**32 * 2**32
    if wrapped >= there:
        return there
    file.seek(payload.start + wrapped)
    rest, following = there - wrapped, file.read(4096)
    if any(starts_chunk(following[skip:], rest) for skip in (0, wrapped % 2, -wrapped % 8)):
        return wrapped
    padding = wrapped and rest <= len(following) and (rest < 16 or not any(following))
    return wrapped if padding else there


def wav_parts(file: BinaryIO, payload: Payload, name: object) -> list[tuple[int, int]]:
    """The first byte and the size of the samples after each header.

    There are several if the recorder began again, or if files were joined end to end.
    """
    size = true_size(file, payload)
    # Where the stated size holds, the samples themselves need no search.
    first = payload.start + size if size == payload.stated else payload.start
    parts = []
    for head in list(_wav_heads(file, first)):
        file.seek(head)
        following = following_payload(file, payload, name)
        if following is None:
            break
        parts.append((payload.start, min(size, head - payload.start)))
        payload = replace(following, start=head + following.start)
        size = true_size(file, payload)
    return [*parts, (payload.start, size)]


def _wav_heads(file: BinaryIO, first: int) -> Iterator[int]:
    for start in range(first, file.seek(0, 2), _SEARCH_STEP):
        file.seek(start)
        content = file.read(_SEARCH_STEP + HEAD_SIZE - 1)
        yield from (start + match.start() for match in WAV_HEAD.finditer(content))


def following_payload(file: BinaryIO, first: Payload, name: object) -> Payload | None:
    """Read a WAV header in mid-stream, which must describe the same samples as the `first`."""
    payload = find_payload(file, file.read(HEAD_SIZE))
    if payload is not None and payload.layout != first.layout:
        raise InputError(
            f"{name} changes from {first.layout} to {payload.layout or 'compressed samples'} "
            "at a further WAV header. Cut it in two there."
        )
    return payload


def starts_chunk(content: bytes, room: float) -> bool:
    """Whether these bytes are a tag, or the header of a chunk that fits in `room`."""
    sizes = int.from_bytes(content[4:8], "little"), int.from_bytes(content[4:8])
    named = re.match(rb"[A-Za-z_(][\w )]{3}", content) is not None and len(content) >= 8
    known = content.startswith((*_TAGS, b"LIST", b"id3 ", b"list", b"levl", b"junk", b"RIFF"))
    return known or (named and min(sizes) <= min(room, _MOST_HEADER))


@dataclass
class Padded24:
    """Tells from the samples at which end of four bytes their 24 bits lie.

    The WAV standard puts them at the high end, and ``arecord -f S24_LE`` at the low end.
    """

    low_byte_used: bool = False
    high_byte_used: bool = False  # For more than the sign.

    def observe(self, words: bytes) -> None:
        """Take in more samples."""
        octets = np.frombuffer(words, np.uint8)
        self.low_byte_used |= bool(octets[0::4].any())
        self.high_byte_used |= not np.isin(octets[3::4], (0, 255)).all()

    @property
    def format(self) -> str:
        """The format that fits all samples so far. Digital silence is the same in both."""
        return "S24_LE" if self.low_byte_used and not self.high_byte_used else "S32_LE"


def flac_outruns_header(file: BinaryIO, head: bytes) -> bool:
    """Whether a FLAC file's last frame starts past the length that its header states."""
    block, stated = int.from_bytes(head[10:12]), int.from_bytes(head[21:26]) % 2**36
    file.seek(max(file.seek(0, 2) - max(int.from_bytes(head[15:18]), 1 << 14) - 256, 0))
    for match in reversed(
        [*re.finditer(rb"\xff[\xf8\xf9](?=(..)(.{12}))", file.read(), re.DOTALL)]
    ):
        n_bytes = max(1, 8 - (match[2][0] ^ 0xFF).bit_length())  # The number is coded like UTF-8.
        number = match[2][0] & (0x7F >> (n_bytes if n_bytes > 1 else 0))
        for byte in match[2][1:n_bytes]:
            number = number << 6 | byte & 0x3F
        size_code, rate_code = divmod(match[1][0], 16)
        n_bytes += {6: 1, 7: 2}.get(size_code, 0) + {12: 1, 13: 2, 14: 2}.get(rate_code, 0)
        if not _crc8(match[0] + match[1] + match[2][: n_bytes + 1]):
            return (number if match[0][1] == 0xF9 else number * block) >= stated
    return False


def _crc8(content: bytes) -> int:
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ _CRC8_POLYNOMIAL if crc & 0x80 else crc << 1
    return crc


def ogg_is_from_libsndfile(head: bytes) -> bool:
    """Its Vorbis files name it. Its Opus files name only libopus, where others add their tool."""
    bare_opus = re.search(rb"OpusTags....libopus", head, re.DOTALL) and b"opusenc" not in head
    return b"libsndfile" in head or bool(bare_opus)


def ogg_has_several_streams(file: BinaryIO, head: bytes) -> bool:
    """Whether an Ogg file ends in another stream than it starts with, or starts with two."""
    file.seek(max(file.seek(0, 2) - (1 << 16), 0))
    tail = file.read()
    last = tail.rfind(b"OggS\0")
    return head.count(b"OggS\0\2") > 1 or (last >= 0 and tail[last + 14 :][:4] not in head[14:18])
