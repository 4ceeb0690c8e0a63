"""The header that a schema registry's serializer puts before a JSON message."""

# By first byte: Confluent's 4-byte id, or Apicurio's older 8-byte one; Confluent's GUID; AWS Glue's UUID.
_HEADER_LENGTHS = {b"\0": (5, 9), b"\1": (17,), b"\3": (18,)}


def unframed(value: bytes) -> bytes:
    """The JSON in a framed message. Any other message is given back as it is."""
    for length in _HEADER_LENGTHS.get(value[:1], ()):
        if value[length : length + 1] in (b"{", b"["):
            return value[length:]
    return value
