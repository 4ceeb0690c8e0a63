import pytest

from rampwatch.streams.errors import InputError
from rampwatch.streams.files.toml import read_toml

TEXT = (
    'HTTP = "a"\n[Sites.North]\nCapacity_MW\u00a0= 1\n[sites.south]\n'
    '[[Storage]]\nName = "B1"\n[[storage]]\nname = "B2"\n'
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_keys_lose_their_case_but_names_and_values_keep_it(tmp_path, encoding, line_end):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {
        "http": "a",
        "sites": {"North": {"capacity_mw": 1}, "south": {}},
        "storage": [{"name": "B1"}, {"name": "B2"}],
    }


@pytest.mark.parametrize(
    ("content", "part"),
    [
        (b"a = 1\nstep = fifteen\n", "line 2.*quotes"),
        (b"a = 1\nb = [1,\n", "line 2"),
        (b'a = 1\nname = "R\xfcgen"', "line 2.*UTF-8"),
        (b"step = 1\nSTEP = 2", "step is given twice"),
        (b"a = " + b"[" * 5000, "nested"),
        (b"a." * 50_000 + b"a = 1", "nested"),
        (b"a = " + b"9" * 5000, "digits"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_names_the_file_and_the_place(tmp_path, content, part):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"a.toml: .*{part}"):
        read_toml(tmp_path / "a.toml")
