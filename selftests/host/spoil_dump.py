# SPDX-License-Identifier: GPL-2.0
"""spoil_dump.py span|arena|damage COPY ADDRESS, under drgn: spoil what is known of an object.

COPY is a copy of the dump, which is a 64-bit little-endian ELF file. "span" leaves out the page of
the descriptor, and "arena" that of the arena's entries, as makedumpfile -E would: a segment's size
in the file then falls short of its size in memory. "damage" overwrites the span's number of slots.
"""
import struct
import sys
from typing import BinaryIO, NamedTuple

from drgn import Program
from gokalloc_drgn import Gokalloc

PAGE = 4096
PT_LOAD = 1
E_PHOFF, E_SHOFF, E_PHNUM, SH_INFO = 32, 40, 56, 44
PN_XNUM = 0xffff
HEADER = struct.Struct("<2I6Q")


class Segment(NamedTuple):
    type: int
    flags: int
    offset: int
    virtual: int
    physical: int
    in_file: int
    in_memory: int
    align: int

    def holds(self, address: int) -> bool:
        return self.type == PT_LOAD and 0 <= address - self.virtual < self.in_file

    def without(self, page: int) -> list["Segment"]:
        cut = page - self.virtual + PAGE
        return [self._replace(in_file=cut - PAGE, in_memory=cut),
                self._replace(offset=self.offset + cut, virtual=self.virtual + cut,
                              physical=self.physical + cut, in_file=self.in_file - cut,
                              in_memory=self.in_memory - cut)]


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def read_int(file: BinaryIO, offset: int, size: int) -> int:
    return int.from_bytes(read_at(file, offset, size), "little")


def write_at(file: BinaryIO, offset: int, data: bytes) -> None:
    file.seek(offset)
    file.write(data)


def main(prog: Program, how: str, copy: str, pointer: str) -> None:
    _, obj = Gokalloc(prog).find(int(pointer, 16))
    assert obj
    address = obj.span.object.nelems.address_
    if how == "arena":
        arenas = prog["gok_arena_map"]
        chain = obj.address // PAGE // len(arenas.chains[0].entries.at) & int(arenas.mask)
        address = arenas.chains[chain].entries.value_()
    assert address
    with open(copy, "r+b") as file:
        table = read_int(file, E_PHOFF, 8)
        # With so many segments, their number is in the first section's header.
        counter = E_PHNUM, 2
        if read_int(file, *counter) == PN_XNUM:
            counter = read_int(file, E_SHOFF, 8) + SH_INFO, 4
        count = read_int(file, *counter)
        segments = [Segment(*fields)
                    for fields in HEADER.iter_unpack(read_at(file, table, count * HEADER.size))]
        segment, = (segment for segment in segments if segment.holds(address))
        if how == "damage":
            write_at(file, segment.offset + address - segment.virtual, b"\xff\xff")
            return
        segments.remove(segment)
        segments += segment.without(address & -PAGE)
        table = (file.seek(0, 2) + PAGE) & -PAGE
        write_at(file, table, b"".join(HEADER.pack(*segment) for segment in segments))
        write_at(file, E_PHOFF, table.to_bytes(8, "little"))
        write_at(file, counter[0], len(segments).to_bytes(counter[1], "little"))


main(globals()["prog"], *sys.argv[1:])
