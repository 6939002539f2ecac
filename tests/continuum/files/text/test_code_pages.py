import warnings

import pytest

from porex_fipy import InputError
from porex_fipy.files.text.decoding import read_text
from porex_fipy.files.toml import read_toml


@pytest.fixture
def read(tmp_path):
    """Returns the title as it was read, and the warnings."""

    def save_and_read(raw):
        (tmp_path / "case.toml").write_bytes(raw)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            titles = [read_toml(tmp_path / "case.toml")["title"] for _ in range(2)]
        return titles[0], [str(warning.message) for warning in caught]

    return save_and_read


def saved(title, code):
    return f'title = "{title}"\n'.encode(code)


@pytest.mark.parametrize(
    ("code", "titles"),
    [
        ("gbk", "咖啡|咖啡萃取|活性炭柱|苯酚|酚|第1组|TCE浓度|土柱淋溶"),
        ("cp949", "커피 추출|활성탄 흡착|카페인"),
        ("cp932", "コーヒー抽出|実験|活性炭カラム"),
        ("cp950", "咖啡萃取|土壤管柱"),
        ("cp1251", "Кофе|Опыт 1|время, с"),
        ("cp1253", "Καφές"),
        ("cp1250", "Stężenie|Měření|Przepływ|čas|Kávé főzés"),
        ("cp1254", "Akış hızı"),
    ],
)
def test_a_short_title_is_read_rightly_and_called_a_guess_once(read, code, titles):
    for title in titles.split("|"):
        found, [warning] = read(saved(title, code))
        assert found == title
        assert "guessed" in warning and "UTF-8" in warning


@pytest.mark.parametrize(
    ("code", "title"),
    [("cp949", "커피"), ("cp1255", "זמן"), ("koi8-r", "Кофе"), ("euc-jp", "実験"), ("mac-roman", "Säule")],
)
def test_no_title_is_garbled_in_silence(read, code, title):
    found, warned = read(saved(title, code))
    assert found == title or warned


@pytest.mark.parametrize(
    ("code", "titles"),
    [
        ("cp1252", "Café crème|„Säule“ – Größe|Ø 5 cm ± 1 µm|kg/m³·s|l’eau à 20 °C|Concentração|año|Søren"),
        ("gbk", "5 μm|活性炭柱对苯酚的吸附穿透曲线"),
        ("cp1251", "Экстракция кофеина из молотого кофе"),
    ],
)
def test_what_is_clear_gets_no_warning(read, code, titles):
    for title in titles.split("|"):
        assert read(saved(title, code)) == (title, [])


def test_a_guess_in_a_comment_does_not_matter(read):
    assert read('title = "#1"  # 咖啡\n'.encode("gbk")) == ("#1", [])


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_line_pasted_from_a_code_page_into_utf8(read, mark):
    assert read(mark + "# Säule, Größe\n".encode() + saved("5 µm", "cp1252")) == ("5 µm", [])


@pytest.mark.filterwarnings("error")
def test_a_named_encoding_is_no_guess(tmp_path):
    (tmp_path / "table.csv").write_bytes("커피".encode("cp949"))
    assert read_text(tmp_path / "table.csv", "cp949") == "커피"


def test_utf16_that_was_cut_short_is_refused(tmp_path):
    (tmp_path / "table.csv").write_bytes("time".encode("utf-16")[:-1])
    with pytest.raises(InputError, match="not a text file"):
        read_text(tmp_path / "table.csv")
