"""Input of any size or depth gets a short message, and not a traceback or a long wait."""

import pytest

from porex_fipy import Bed, InputError, Pool, load_case
from porex_taichi.case.case import load_case as load_lattice_case

COLUMN = """
[bed]
length = "1 cm"
area = "1 cm2"
porosity = 0.4
[flow]
rate = "1 mL/s"
[solutes.dye]
inlet = "1 mg/L"
[run]
duration = VALUE
"""
LATTICE = """
[domain]
shape = [8, 8]
voxel_size = "1 mm"
[flow]
darcy_flux = "1 mm/s"
kinematic_viscosity = "1 mm2/s"
[run]
duration = VALUE
"""
QUANTITIES = {
    "brackets in a unit": ("1 " + "(" * 1000 + "s" + ")" * 1000, "limit of 100 characters"),
    "unclosed brackets in a unit": ("1 " + "(" * 99, "not a known unit"),
    "a long unit": ("1 " + "s" * 100_000, "limit of 100 characters"),
    "a long product": ("1 " + "s*" * 50_000 + "s", "limit of 100 characters"),
    "bracketed powers": ("1 " + "(" * 12 + "min" + "^9)" * 12, "power past the limit"),
    "bracketed powers of ten": ("1 s*" + "(" * 12 + "10" + "^9)" * 12, "too large"),
    "a tower of powers": ("1 s^(9^(9^9))", "not a known unit"),
    "a large power": ("1 s^999999999", "power past the limit"),
    "a large power of ten": ("1 x 10^" + "9" * 10_000 + " s", "not a finite number"),
    "many digits": ("9" * 10_000 + " s", "not a finite number"),
    "many points": ("1." * 50_000 + " s", "not a number"),
    "many spaces": ("1" + " " * 100_000 + "?", "not a known unit"),
    "many words of two meanings": ("1 M S D N MM NM UM PM MS US Mm Nm Um Pm Ms Us ML Mg", "not a known unit"),
}
VALUES = {name: (f'"{text}"', message) for name, (text, message) in QUANTITIES.items()} | {
    "arrays": ("[" * 1000 + "]" * 1000, "line .*nested deeper"),
    "unclosed arrays": ("[" * 100_000, "nested deeper"),
    "tables": ("{a = " * 1000 + "1" + "}" * 1000, "nested deeper"),
    "a dotted key": ("1\n" + "a." * 100_000 + "a = 1", "limit of 16 parts"),
    "a quoted dotted key": ("1\n[" + '"a b" . ' * 100_000 + "a]", "limit of 16 parts"),
    "an integer": ("9" * 10_000, "limit of 100 digits"),
    "a negative integer": ("-" + "9_9" * 5000, "limit of 100 digits"),
    "a hexadecimal integer": ("0x" + "f" * 10_000, "limit of 100 digits"),
    "a long key": ("1\n" + "k" * 100_000 + " = 1", "unknown key"),
    "a long list": ("[" + "1, " * 10_000 + "]", "not a quantity"),
    "many faults": ("1\nsections = [" + '"x", ' * 1000 + "]", "and 980 more"),
    "an unclosed string": ('"' + "\\" * 100_001, "not valid TOML"),
    "a fence of Markdown": ("1\n```", "Remove the lines with"),
    "a key like a position": ('1\n["line 999"]\n["line 999"]', "not valid TOML"),
}


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize(
    ("load", "text"), [(load_case, COLUMN), (load_lattice_case, LATTICE)], ids=["column", "lattice"]
)
def test_a_case_file(tmp_path, load, text, name):
    value, message = VALUES[name]
    (tmp_path / "case.toml").write_text(text.replace("VALUE", value), encoding="utf-8")
    with pytest.raises(InputError, match=message) as refusal:
        load(tmp_path / "case.toml")
    assert max(map(len, str(refusal.value).replace(str(tmp_path), "").split("\n"))) < 300


@pytest.mark.parametrize("name", ["brackets in a unit", "a long unit", "bracketed powers", "many digits"])
def test_a_flag(porex, tmp_path, name):
    value, message = QUANTITIES[name]
    (tmp_path / "case.toml").write_text(COLUMN.replace("VALUE", "1"), encoding="utf-8")
    for arguments in (("run", "--checkpoint-every", value), ("sweep", "--vary", f"run.duration={value}")):
        status, _, errors = porex(arguments[0], "case.toml", *arguments[1:])
        assert status == 2 and message in errors
    assert not (tmp_path / "out").exists()


def test_brackets_and_digits_in_text_do_not_count(tmp_path):
    title = "[" * 100 + "9" * 200 + ".a" * 100
    for quote in ('"', "'", '"""', "'''"):
        text = f"title = {quote}{title}{quote}  # it's {title}\n" + COLUMN.replace("VALUE", "1")
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        assert load_case(tmp_path / "case.toml").title == title


def test_a_file_past_the_limit(tmp_path):
    with (tmp_path / "case.toml").open("wb") as file:
        file.truncate(20_000_001)
    with pytest.raises(InputError, match="limit of 20 MB"):
        load_case(tmp_path / "case.toml")


def test_values_from_python():
    deep = []
    for _ in range(5000):
        deep = [deep]
    for length in (10**10_000, deep):
        with pytest.raises(InputError, match=r"length: .*(past the limit|not a quantity)"):
            Bed(length=length, area=1, porosity=0.4)


def test_a_name_in_two_letter_cases(tmp_path):
    path, text = tmp_path / "case.toml", COLUMN.replace("VALUE", "1")
    path.write_text(text + "[solutes.Dye.pools.carbon]\nrate = 1", encoding="utf-8")
    with pytest.warns(UserWarning, match='"dye" and "Dye" count as two'):
        load_case(path)
    path.write_text(text + "[Solutes.dye.pools.carbon]\nrate = 1", encoding="utf-8")
    with pytest.raises(InputError, match=r'as "solutes" and "Solutes"\. Spell it the same way'):
        load_case(path)


def test_a_rate_law_that_ends_the_program(tmp_path):
    (tmp_path / "laws.py").write_text(
        "def law(c, s):\n    return s - c\nraise SystemExit(0)", encoding="utf-8"
    )
    with pytest.raises(InputError, match="calls exit"):
        Pool(rate_law=f"{tmp_path}/laws.py:law")
