"""An input file and those that it includes, as keywords with their data lines and element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from porex_fipy.errors import InputError, warn
from porex_fipy.files.text.decoding import read_text

# A keyword's line goes on after a comma at its end, unless data follow that.
_KEYWORD_OR_COMMENT = re.compile(
    r"(?im)^[^\S\n]*\*(?:\*.*|((?:.*,[^\S\n]*\n(?=[^*\n]*=|[^\S\n]*(?:generate|internal|unsorted)\b))*.*))"
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_READ_FROM_A_FILE = ("INCLUDE", "NODE", "ELEMENT")
_DEEPEST_INCLUDE = 20
# The family, and then the number of nodes. Letters after that only choose the physics.
_SOLID = r"(?:C|DC|DCC|AC|EC|FC|EMC|Q|QEC)3D|SC|CSS"
_AXISYMMETRIC = r"(?:C|CG|DC|DCC|AC)AX"
_PLANE = r"CPEG?|CPS|(?:DC|DCC|AC|EMC|WARP)2D"
_SHEET = r"D?S|STRI|(?:M|SFM|R)3D"
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys([8, 20, 27], "hexahedron")
_FLATS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_STRAIGHT = r"(?:T[23]D|RB?2D|RB3D|RAX|DCC?1D|AC1D|DCCAX)2|(?:B|PIPE)[23][13]|(?:D?S|MG?|SFMG?)AX1"
_CURVED = r"(?:T[23]D|DC1D|AC1D)3|(?:B|PIPE)[23]2|(?:D?S|MG?|SFMG?)AX2"
_WITHOUT_EXTENT = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP[23]D|D?GAP|JOINT|ITS"


@dataclass(frozen=True)
class Line:
    """Text from an input file, with the number of its first line."""

    file: Path
    number: int
    text: str

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.file}: line {self.number}: {message}")

    def warn(self, message: str) -> None:
        warn(str(self.fault(message)))

    def words(self) -> list[str]:
        return [word for field in _FIELD.findall(self.text) if (word := field.strip().replace('"', ""))]

    def integers(self) -> list[int]:
        try:
            return [int(word) for word in self.text.split(",") if word.strip()]
        except ValueError:
            raise self._not_numbers("whole numbers") from None

    def reals(self) -> list[float]:
        """An empty field is zero, and an exponent may be Fortran's."""
        fields = self.text.rstrip(", \t").lower().replace("d", "e").split(",")
        try:
            return [float(word.strip() or 0) for word in fields]
        except ValueError:
            raise self._not_numbers("numbers") from None

    def _not_numbers(self, wanted: str) -> InputError:
        if re.search("<.+>", self.text):
            return self.fault("values from *PARAMETER are not supported. Write the numbers in their place")
        return self.fault(f'"{self.text[:60]}" is not a list of {wanted} between commas. Correct it')


@dataclass(frozen=True)
class Keyword:
    """`name` and the keys of `options` are in capitals and without blanks, since Abaqus ignores both."""

    line: Line
    name: str
    options: dict[str, str]
    passages: list[Line] = field(default_factory=list)  # of many lines each

    @property
    def title(self) -> str:
        return self.line.text.split(",")[0].strip().upper()

    def required(self, option: str) -> str:
        if not self.options.get(option):
            raise self.line.fault(f"{self.title} needs {option}=. Add it")
        return self.options[option]

    def data(self) -> Iterator[Line]:
        for passage in self.passages:
            for number, text in enumerate(passage.text.split("\n"), passage.number):
                if text := text.strip():
                    yield Line(passage.file, number, text)


def read_keywords(path: Path, opened: list[Path] | None = None) -> list[Keyword]:
    """`opened` collects the files, also if one of them turns out to be unreadable."""
    keywords: list[Keyword] = []
    _read_into(keywords, [path], [] if opened is None else opened)
    return keywords


def _read_into(keywords: list[Keyword], chain: list[Path], opened: list[Path]) -> None:
    """An included file stands in for its *INCLUDE line, so it may start with data."""
    path = chain[-1]
    opened.append(path)
    text, start, number = read_text(path), 0, 1
    for match in [*_KEYWORD_OR_COMMENT.finditer(text), None]:
        passage = text[start : match.start() if match else None]
        if keywords:
            keywords[-1].passages.append(Line(path, number, passage))
        if match is None:
            return
        number += passage.count("\n")
        if match[1] is not None:
            keyword = _keyword(Line(path, number, f"*{match[1]}"))
            if keyword.name != "INCLUDE":
                keywords.append(keyword)
            if keyword.name == "INCLUDE" or (
                keyword.name in _READ_FROM_A_FILE and "INPUT" in keyword.options
            ):
                _read_into(keywords, [*chain, _included(keyword, chain)], opened)
        start, number = match.end(), number + match[0].count("\n")


def _keyword(line: Line) -> Keyword:
    name, *others = line.words()
    pairs = (word.partition("=") for word in others)
    return Keyword(line, _plain(name[1:]), {_plain(key): value.strip() for key, _, value in pairs})


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _included(keyword: Keyword, chain: list[Path]) -> Path:
    """Beside the file that names it, or else, as Abaqus has it, in the job's folder."""
    name = keyword.required("INPUT").replace("\\", "/")
    places = [chain[-1].parent / name, chain[0].parent / name]
    path = next((place for place in places if place.is_file()), places[0])
    if path.resolve() in [file.resolve() for file in chain]:
        raise keyword.line.fault("the *INCLUDE lines run in a circle. Remove one")
    if len(chain) > _DEEPEST_INCLUDE:
        raise keyword.line.fault(f"files include one another more than {_DEEPEST_INCLUDE} deep. Join some")
    return path


@dataclass(frozen=True)
class ElementType:
    """`kind` is meshio's name for the corners' shape, and `nodes` the fewest and the most that are listed.

    `axisymmetric` is None unless this is a 2D continuum element.
    """

    kind: str
    nodes: tuple[int, int]
    axisymmetric: bool | None = None


def element_type(keyword: Keyword) -> ElementType | None:
    """None for a spring, a mass or the like, which is no part of a bed."""
    name = keyword.required("TYPE").upper().replace(" ", "")
    if re.match(_WITHOUT_EXTENT, name):
        return None
    if re.fullmatch(rf"(?:{_STRAIGHT})[A-Z]*", name):
        return ElementType("line", (2, 3))  # a beam may add a node that orients it
    if re.fullmatch(rf"(?:{_CURVED})[A-Z]*", name):
        return ElementType("line3", (3, 4))
    stem = re.sub(r"(?<=R)5$|(?<=STRI6)5$", "", name)  # a thin shell's five degrees of freedom
    for family, shapes, axisymmetric in [
        (_SOLID, _SOLIDS, None),
        (_AXISYMMETRIC, _FLATS, True),
        (_PLANE, _FLATS, False),
        (_SHEET, _FLATS, None),
    ]:
        match = re.fullmatch(rf"(?:{family})(\d\d?)([A-Z]*)", stem)
        if match and (count := int(match[1])) in shapes:
            most = 18 if count == 15 and "V" in match[2] else count
            nodes = (21, 27) if count == 27 else (count, most)
            return ElementType(shapes[count], nodes, axisymmetric)
    raise keyword.line.fault(
        f"elements of the type {name} are not supported. Use continuum elements, such as CPE4, CAX4 or C3D8"
    )
