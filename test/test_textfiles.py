import pytest

from learned_odom import Config, InputError, load_config
from learned_odom.support.textfiles import read_text

ROWS = "0.5 0.1 0.2 0.3 0 0 0 1\n" * 5000
WESTERN = [
    "",
    "1",
    "é",
    "a: é\n",
    "out: Straße\n",
    "# 5°\n0\n",
    "# µs\r\n1\r\n",
    "“í” — €",
    "# À\n1",
]
WESTERN += ["a: +AGE-\n", "# coding: koi8-r\nout: é\n", "# é\n" + ROWS, ROWS + "# é\n"]
OTHERS = ["out: 走行\n", "out: Łódź\n", "out: 한국\n", "out: 🚗\n"]
UNICODE = {
    "utf-8": lambda text: text.encode(),
    "utf-8 with bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "big-endian utf-16": lambda text: f"\ufeff{text}".encode("utf-16-be"),
}


def read_back(data, folder):
    (folder / "file").write_bytes(data)
    return read_text(folder / "file")


@pytest.mark.parametrize("encoding", UNICODE)
def test_unicode_comes_back_exactly(encoding, tmp_path):
    for text in WESTERN + OTHERS:
        assert read_back(UNICODE[encoding](text), tmp_path) == text


def test_windows_1252_comes_back_exactly(tmp_path):
    accents = bytes(range(128, 256)).decode("cp1252", "ignore")
    for text in WESTERN + [f"out: a{accent}\r\n" for accent in accents]:
        assert read_back(text.encode("cp1252"), tmp_path) == text


@pytest.mark.parametrize("encoding", ["shift_jis", "cp1251", "gbk", "mac_roman"])
def test_a_comment_in_another_code_page_does_no_harm(encoding, tmp_path):
    (tmp_path / "a.yaml").write_bytes("# 走行、путь Å\nmax_range: 80\n".encode(encoding, "ignore"))
    assert load_config(tmp_path / "a.yaml") == Config(max_range=80)


@pytest.mark.parametrize("data", [b"\0\1\2", b"\x89PNG\r\n\x1a\n\0", "1 2".encode("utf-16")[:-1]])
def test_what_is_no_text_is_refused(data, tmp_path):
    with pytest.raises(InputError, match="not a text file"):
        read_back(data, tmp_path)
