"""An input file and those that it includes, as keywords with their data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from porex_fipy.errors import InputError
from porex_fipy.files.text.decoding import read_text

# A keyword's line goes on after a comma at its end, unless data follow that.
_KEYWORD_OR_COMMENT = re.compile(
    r"(?im)^[^\S\n]*\*(?:\*.*|((?:.*,[^\S\n]*\n(?=[^*\n]*=|[^\S\n]*(?:generate|internal|unsorted)\b))*.*))"
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_READ_FROM_A_FILE = ("INCLUDE", "NODE", "ELEMENT")
_DEEPEST_INCLUDE = 20


@dataclass(frozen=True)
class Line:
    """Text from an input file, with the number of its first line."""

    file: Path
    number: int
    text: str

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.file}: line {self.number}: {message}")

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
