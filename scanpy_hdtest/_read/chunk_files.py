"""A short cut to the chunks of a Zarr vector on disk, for the layouts that anndata writes.

Zarr's own pipeline passes every chunk through one event loop, which costs as much as decompressing it, or more.
"""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._types import Array

_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
# A shard ends in the offset and size of each chunk, then a checksum of those.
_SHARD_INDEX = [_LITTLE_ENDIAN, {"name": "crc32c"}]
_NEVER_WRITTEN = 2**64 - 1


@dataclass(frozen=True)
class ChunkFiles:
    folder: Path
    metadata: Any
    #: The entries in a chunk.
    length: int
    #: The chunks in a shard, or 0 if each chunk is a file.
    per_shard: int
    codec: Any

    @classmethod
    def of(cls, array: Any) -> ChunkFiles | None:
        """None unless the vector is in local files, with no codec but Blosc or Zstandard."""
        import numcodecs
        from zarr.storage import LocalStore

        if type(array.store) is not LocalStore or sys.byteorder != "little" or not array.dtype.isnative:
            return None
        if (name := _only_compressor(array.metadata.to_dict())) not in ("blosc", "zstd"):
            return None
        (length,) = array.chunks
        (shard,) = array.shards or (0,)
        # Both formats have a header that says how to decompress them, so the codec needs no settings.
        codec = numcodecs.get_codec({"id": name})
        return cls(array.store.root / array.path, array.metadata, length, shard // length, codec)

    def fill(self, out: Array, start: int) -> bool:
        """Read the entries from `start` on. False if a chunk is absent, and Zarr must say what it holds."""
        chunks = range(start // self.length, -(-(start + len(out)) // self.length))
        for number, inside in groupby(chunks, lambda chunk: chunk // max(self.per_shard, 1)):
            if not (path := self.folder / self.metadata.encode_chunk_key((number,))).is_file():
                return False
            with path.open("rb") as file:
                places = self._places(file)
                for chunk in inside:
                    offset, size = places[chunk % len(places)].tolist()
                    if offset == _NEVER_WRITTEN:
                        return False
                    file.seek(offset)
                    first = chunk * self.length - start
                    values = self._decode(file.read(size), out.dtype)[max(-first, 0) : len(out) - first]
                    out[max(first, 0) :][: len(values)] = values
        return True

    def _places(self, file: BinaryIO) -> Array:
        """The offset and size of each chunk in a file."""
        if not self.per_shard:
            return np.array([[0, file.seek(0, os.SEEK_END)]])
        from numcodecs import CRC32C

        file.seek(-16 * self.per_shard - 4, os.SEEK_END)
        return np.frombuffer(CRC32C().decode(file.read()), "<u8").reshape(-1, 2)

    def _decode(self, stored: bytes, dtype: np.dtype) -> Array:
        # Blosc believes the size in its header, and would read past the end of a file that was cut short.
        if self.codec.codec_id == "blosc" and max(int.from_bytes(stored[12:16], "little"), 16) > len(stored):
            raise ValueError("a chunk is cut short.")
        values = np.frombuffer(self.codec.decode(stored), dtype)
        if len(values) != self.length:
            raise ValueError(f"a chunk holds {len(values):,} entries, not {self.length:,}.")
        return values


def _only_compressor(stated: dict[str, Any]) -> str | None:
    """From an array's metadata, the name of its compressor if nothing else was done to its chunks."""
    if stated["zarr_format"] == 2:
        return None if stated["filters"] else (stated["compressor"] or {}).get("id")
    if stated["chunk_grid"]["name"] != "regular" or stated.get("storage_transformers"):
        return None
    codecs = stated["codecs"]
    if [codec["name"] for codec in codecs] == ["sharding_indexed"]:
        shard = codecs[0]["configuration"]
        if list(shard["index_codecs"]) != _SHARD_INDEX or shard.get("index_location", "end") != "end":
            return None
        codecs = shard["codecs"]
    return codecs[1]["name"] if len(codecs) == 2 and codecs[0] == _LITTLE_ENDIAN else None
