"""The points of a point_cloud_transport `CompressedPointCloud2`."""

import zlib
from typing import Any

import zstandard

from learned_odom.support.errors import InputError

# In order of preference. Each is also the last part of its topic's name.
FORMATS = ("zstd", "zlib")
_MAX_BYTES = 1 << 30
# The zlib plugin writes a gzip header. This takes either kind.
_ANY_HEADER = zlib.MAX_WBITS + 32


def decompressed_points(message: Any, size: int) -> bytes:
    """No more than `size` bytes, whatever the data would grow to."""
    size, data = min(max(size, 1), _MAX_BYTES), bytes(message.compressed_data)
    try:
        if message.format == "zstd":
            return zstandard.ZstdDecompressor().stream_reader(data).read(size)
        if message.format == "zlib":
            return zlib.decompressobj(_ANY_HEADER).decompress(data, size)
    except (zstandard.ZstdError, zlib.error) as error:
        raise InputError(f"A {message.format} cloud is damaged. Check the recording.") from error
    raise InputError(
        f"The clouds are compressed with '{message.format[:30]}', and only {' and '.join(FORMATS)} "
        "are read. Decompress them with `ros2 run point_cloud_transport republish`."
    )
