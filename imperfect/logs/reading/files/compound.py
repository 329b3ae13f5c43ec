"""Microsoft's compound files ([MS-CFB]): streams, kept in chains of sectors."""

import struct

import numpy as np

_SIGNATURE = bytes.fromhex("d0cf11e0a1b11ae1")
_TABLE, _LAST, _FREE = 0xFFFFFFFD, 0xFFFFFFFE, 0xFFFFFFFF
_HEADER = struct.Struct("<8s16x5H6x9I109I")
_ENTRY = struct.Struct("<64sHBB3I36xI2I")
_SMALL = 4096  # a shorter stream lies in small sectors, inside the root's stream


def read_stream(data: bytes, *names: str) -> bytes:
    """The first of these streams that the file has."""
    header = _HEADER.unpack_from(data)
    directory, small_table, more = header[8], header[11], header[13]
    size = {9: 512, 12: 4096}[header[4]]
    body = memoryview(data)[size:]
    listed = list(header[15:])
    while more < _TABLE and len(listed) * size < len(data):
        *further, more = _numbers(body[more * size :][:size])
        listed += further
    listed = [at for at in dict.fromkeys(listed) if at < _TABLE]
    table = _numbers(b"".join(body[at * size :][:size] for at in listed))

    entries = list(_ENTRY.iter_unpack(_chain(body, size, table, directory)))
    found = [
        entry
        for name in names
        for entry in entries
        if entry[0].lower().startswith(f"{name.lower()}\0".encode("utf-16-le"))
    ]
    if not found:
        raise ValueError("it holds no sheets that can be opened")
    first, length = found[0][7:9]
    if length < _SMALL:
        root = memoryview(_chain(body, size, table, entries[0][7]))
        return _chain(root, 64, _numbers(_chain(body, size, table, small_table)), first)[:length]
    return _chain(body, size, table, first)[:length]


def with_stream(name: str, stream: bytes) -> bytes:
    """A file that holds this stream and no other."""
    size = 4096
    length = len(stream) // size + 1
    tables = length // (size // 4 - 1) + 1
    table = [*range(1, length), _LAST, _LAST] + [_TABLE] * tables
    listed = [*range(length + 1, len(table))] + [_FREE] * (109 - tables)
    layout = (1, tables, length, 0, _SMALL, _LAST, 0, _LAST, 0)
    header = _HEADER.pack(_SIGNATURE, 0x3E, 4, 0xFFFE, 12, 6, *layout, *listed)

    def entry(title: str, kind: int, child: int, first: int, bytes_: int) -> bytes:
        spelled = f"{title}\0".encode("utf-16-le")
        return _ENTRY.pack(spelled, len(spelled), kind, 1, _FREE, _FREE, child, first, bytes_, 0)

    # The root's stream is empty, but older readers want it to start somewhere.
    directory = entry("Root Entry", 5, 1, 0, 0) + entry(name, 2, _FREE, 0, length * size)
    return b"".join(
        [
            header.ljust(size, b"\0"),
            stream.ljust(length * size, b"\0"),
            directory.ljust(size, b"\0"),
            np.array(table, "<u4").tobytes().ljust(tables * size, b"\xff"),
        ]
    )


def _numbers(data: bytes | memoryview) -> list[int]:
    return list(struct.unpack_from(f"<{len(data) // 4}I", data))


def _chain(body: memoryview, size: int, table: list[int], at: int) -> bytes:
    sectors: list[memoryview] = []
    while at < _TABLE:
        if len(sectors) > len(table) or len(sectors) * size > len(body):
            raise ValueError("its sectors run in a circle")
        sectors.append(body[at * size :][:size])
        at = table[at]
    return b"".join(sectors)
