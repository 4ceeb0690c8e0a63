import pytest

from rampwatch.streams.kafka.framing import unframed

RECORD = b'{"site": "north"}'


@pytest.mark.parametrize(
    "header", [b"\0" + (123).to_bytes(4), b"\0" + (123).to_bytes(8), b"\1" + b"{" * 16, b"\3\0" + b"[" * 16]
)
def test_a_registrys_header_is_removed(header):
    assert unframed(header + RECORD) == RECORD


@pytest.mark.parametrize("value", [RECORD, b"", b"\0", RECORD.decode().encode("utf-16-be"), b"\0\0\0\0\1\nnorth"])
def test_anything_else_is_left_for_the_decoder_to_judge(value):
    assert unframed(value) == value
