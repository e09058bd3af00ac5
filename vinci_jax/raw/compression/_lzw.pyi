PREFIX: int
"""Bytes at the start of a buffer that the decoder keeps for itself."""

def decode_into(descriptor: int, buffer: memoryview | bytearray, /) -> int:
    """Decode from the file's position into ``buffer[PREFIX:]``, until either ends.

    Returns the number of bytes decoded. Raises ``ValueError`` for a damaged stream and ``OSError``
    for a failed read. Other threads run meanwhile, and must leave the buffer alone.
    """
