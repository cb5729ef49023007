"""Zip archives, which hold both .npz and .pt files."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

from risbeam.files.faults import FileFault, truncated
from risbeam.files.formats.extents import BLOCK_BYTES, Extent, SpooledArray, unpack, whole_file

# Signature, compressed size, and the lengths of the name and of the extra field.
LOCAL_HEADER = struct.Struct("<4s14xI4xHH")
LOCAL_SIGNATURE = b"PK\x03\x04"
SIZE_IS_IN_ZIP64_FIELD = 0xFFFFFFFF
ZIP64_FIELD = struct.Struct("<12xQ")
PADDING_FIELD = struct.Struct("<2sH")
# torch.load(mmap=True) uses the bytes where they lie.
ALIGNMENT = 64


def open_archive(file: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        cut = _member_cut_short(whole_file(file))
        if cut is not None and cut.endswith(".npy"):
            raise truncated(cut.removesuffix(".npy")) from None
        raise FileFault("truncated or damaged: its list of variables is missing") from None


def open_member(
    archive: zipfile.ZipFile, file: IO[bytes], name: str, needed: int, resources: ExitStack
) -> Extent:
    """At least the first `needed` bytes of a member: in place, or unpacked if compressed."""
    member = archive.getinfo(name)
    if member.file_size < needed:
        raise truncated()
    blocks = _blocks(archive, member, needed)
    if member.compress_type != zipfile.ZIP_STORED:
        return unpack(blocks, resources)
    # Reading to the end makes zipfile verify the checksum; torch.save can be told to omit it.
    if member.CRC:
        for _ in blocks:
            pass
    header = whole_file(file).read(member.header_offset, LOCAL_HEADER.size)
    *_, name_length, extra_length = LOCAL_HEADER.unpack(header)
    start = member.header_offset + LOCAL_HEADER.size + name_length + extra_length
    return Extent(file, start, member.file_size)


def write_member(archive: zipfile.ZipFile, name: str, header: bytes, array: SpooledArray) -> None:
    """Store `header` and then `array`. With no date, equal data makes an equal file."""
    assert archive.fp is not None
    member = zipfile.ZipInfo(name)
    fixed = LOCAL_HEADER.size + len(name) + PADDING_FIELD.size + ZIP64_FIELD.size
    padding = -(archive.fp.tell() + fixed) % ALIGNMENT
    member.extra = PADDING_FIELD.pack(b"FB", padding) + bytes(padding)
    with archive.open(member, "w", force_zip64=True) as stream:
        stream.write(header)
        for block in array.blocks():
            stream.write(block.tobytes())


def _blocks(archive: zipfile.ZipFile, member: zipfile.ZipInfo, needed: int) -> Iterator[bytes]:
    with archive.open(member) as stream:
        while needed > 0 and (block := stream.read(BLOCK_BYTES)):
            needed -= len(block)
            yield block


def _member_cut_short(extent: Extent) -> str | None:
    """Without the list at the end, walk the members from the front to see where the file stops."""
    offset = 0
    try:
        while True:
            header = extent.read(offset, LOCAL_HEADER.size)
            signature, size, name_length, extra_length = LOCAL_HEADER.unpack(header)
            if signature != LOCAL_SIGNATURE:
                return None
            offset += LOCAL_HEADER.size
            name = extent.read(offset, name_length).decode(errors="replace")
            offset += name_length + extra_length
            if size == SIZE_IS_IN_ZIP64_FIELD and offset <= extent.size:
                field = extent.read(offset - ZIP64_FIELD.size, ZIP64_FIELD.size)
                (size,) = ZIP64_FIELD.unpack(field)
            offset += size
            if offset > extent.size:
                return name
    except FileFault:
        return None
