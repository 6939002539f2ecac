"""The parts, instances and sets that the keywords define, still by their labels."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from porex_fipy.files.mesh_formats.abaqus.keywords import ElementType, Keyword, Line, element_type
from porex_fipy.files.mesh_formats.abaqus.placement import Placement, cartesian, of_instance, of_system

SetKind = Literal["node set", "element set", "surface"]

_MAKE_OR_MOVE_A_MESH = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION"),
)
_WRITE_OUT = "Write the file with every node and element listed, as Abaqus/CAE does"
_LARGEST_LABEL = 2**62


@dataclass(frozen=True)
class Elements:
    """An *ELEMENT block. `nodes` are (element, node), without the optional ones."""

    line: Line
    type: ElementType
    labels: NDArray
    nodes: NDArray


@dataclass(frozen=True)
class Members:
    """Labels in an `instance`, or in the set's own part. For a surface they have a `face`, such as S2."""

    line: Line
    labels: NDArray | range
    instance: str = ""
    face: str = ""


@dataclass(frozen=True)
class Set:
    name: str
    members: list[Members]
    of_elements: tuple[Members, ...] = ()  # a node set also holds the nodes of these


@dataclass
class Part:
    """A part, an instance of one, or what is defined outside both. Sets go by their names in capitals."""

    name: str = ""
    placement: Placement = field(default_factory=Placement)
    nodes: list[tuple[NDArray, NDArray]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    sets: dict[tuple[SetKind, str], Set] = field(default_factory=dict)

    def instance(self, name: str, placement: Placement) -> Self:
        return type(self)(name, placement, [*self.nodes], [*self.elements], {**self.sets})

    def add(self, kind: SetKind, more: Set) -> None:
        """A set that is defined again grows."""
        old = self.sets.get((kind, more.name.upper()), Set(more.name, []))
        self.sets[kind, more.name.upper()] = Set(
            old.name, old.members + more.members, old.of_elements + more.of_elements
        )


class Model:
    """`instances` has the assembly's own nodes, elements and sets under the empty name."""

    def __init__(self, keywords: list[Keyword]) -> None:
        self.instances = {"": Part()}
        self._parts: dict[str, Part] = {}
        self._current, self._system = self.instances[""], Placement()
        self._open: list[Keyword] = []
        for keyword in keywords:
            self._take(keyword)
        for keyword in self._open[-1:]:
            raise keyword.line.fault(
                f"this {keyword.title} has no *END {keyword.name}, so the file is cut short. Export it again"
            )
        if len(self.instances) == 1:  # parts that were exported without their assembly
            self.instances |= self._parts

    def _take(self, keyword: Keyword) -> None:
        match keyword.name:
            case "PART" | "INSTANCE" | "ASSEMBLY":
                self._begin(keyword)
            case "ENDPART" | "ENDINSTANCE" | "ENDASSEMBLY":
                self._open = [other for other in self._open if f"END{other.name}" != keyword.name]
                self._current, self._system = self.instances[""], Placement()
            case "SYSTEM":
                self._system = of_system(keyword)
            case "NODE":
                self._add_nodes(keyword)
            case "ELEMENT":
                self._add_elements(keyword)
            case "NSET" | "ELSET":
                self._add_set(keyword, "node set" if keyword.name == "NSET" else "element set")
            case "SURFACE":
                self._add_surface(keyword)
            case "MODELCHANGE":
                message = "porex ignores *MODEL CHANGE, and keeps every element. Remove those that are no bed"
                keyword.line.warn(message)
            case name if name in _MAKE_OR_MOVE_A_MESH:
                raise keyword.line.fault(f"{keyword.title} is not supported. {_WRITE_OUT}")

    def _begin(self, keyword: Keyword) -> None:
        self._open.append(keyword)
        self._system = Placement()
        if keyword.name == "ASSEMBLY":
            return
        if {"INSTANCE", "LIBRARY"} & set(keyword.options):
            raise keyword.line.fault(f"an instance from an earlier analysis is not supported. {_WRITE_OUT}")
        name, known = keyword.required("NAME"), self._parts if keyword.name == "PART" else self.instances
        if name.upper() in known:
            raise keyword.line.fault(f'there is another {keyword.name.lower()} "{name}". Rename one')
        if keyword.name == "PART":
            self._current = Part(name)
        elif part := self._parts.get(keyword.required("PART").upper()):
            self._current = part.instance(name, of_instance(keyword))
        else:
            raise keyword.line.fault(f'no part "{keyword.options["PART"]}" comes before this. Check the name')
        known[name.upper()] = self._current

    def _add_nodes(self, keyword: Keyword) -> None:
        rows = []
        for line in keyword.data():
            rows.append(row := [*line.reals(), 0.0, 0.0, 0.0][:4])
            if not (row[0].is_integer() and abs(row[0]) < _LARGEST_LABEL):
                raise line.fault("a node needs a whole number, and then its coordinates. Correct the line")
        table = np.reshape(rows, (-1, 4))
        labels = table[:, 0].astype(np.int64)
        self._current.nodes.append((labels, self._system.apply(cartesian(table[:, 1:], keyword))))
        if name := keyword.options.get("NSET"):
            self._current.add("node set", Set(name, [Members(keyword.line, labels)]))

    def _add_elements(self, keyword: Keyword) -> None:
        if "FILE" in keyword.options:
            raise keyword.line.fault(f"substructures are not supported. {_WRITE_OUT}")
        labels = np.zeros(0, np.int64)
        if (shape := element_type(keyword)) and len(table := _element_table(keyword, *shape.nodes)):
            labels = table[:, 0]
            self._current.elements.append(Elements(keyword.line, shape, labels, table[:, 1:]))
        if name := keyword.options.get("ELSET"):
            self._current.add("element set", Set(name, [Members(keyword.line, labels)]))

    def _add_set(self, keyword: Keyword, kind: SetKind) -> None:
        name, instance = keyword.required(keyword.name), keyword.options.get("INSTANCE", "").upper()
        if instance not in self.instances:
            raise keyword.line.fault(f'there is no instance "{keyword.options["INSTANCE"]}". Check the name')
        if "GENERATE" in keyword.options:
            found = Set(name, [Members(line, _generated(line), instance) for line in keyword.data()])
        elif kind == "node set" and "ELSET" in keyword.options:
            words = [(keyword.line, keyword.required("ELSET"))]
            words += [(line, word) for line in keyword.data() for word in line.words()]
            found = Set(name, [], tuple(self._named(keyword, "element set", words, instance).members))
        else:
            words = [(line, word) for line in keyword.data() for word in line.words()]
            found = replace(self._named(keyword, kind, words, instance), name=name)
        self._current.add(kind, found)

    def _add_surface(self, keyword: Keyword) -> None:
        name, form = keyword.required("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        rows = [(line, words) for line in keyword.data() if (words := line.words())]
        if {"COMBINE", "CROP"} & set(keyword.options) or form.startswith("CUTTING"):
            message = f'porex leaves out the combined, cropped or cut surface "{name}". List its faces'
            keyword.line.warn(message)
        elif form == "NODE":
            nodes = self._named(keyword, "node set", [(line, words[0]) for line, words in rows])
            self._current.add("node set", replace(nodes, name=name))
        elif form == "ELEMENT":  # the other types are rigid tools, given by formulas
            by_face: dict[str, list[tuple[Line, str]]] = {}
            for line, words in rows:
                by_face.setdefault("".join(words[1:2]).upper(), []).append((line, words[0]))
            for face, listed in by_face.items():
                members = self._named(keyword, "element set", listed).members
                self._current.add("surface", Set(name, [replace(each, face=face) for each in members]))

    def _named(
        self, keyword: Keyword, kind: SetKind, words: list[tuple[Line, str]], instance: str = ""
    ) -> Set:
        """What labels and names of sets stand for. Either may follow an instance's name and a point."""
        labels: dict[str, list[int]] = {}
        members: list[Members] = []
        of_elements: list[Members] = []
        for line, word in words:
            owner, name = instance, word.upper()
            part = self.instances[instance] if instance else self._current
            *path, last = name.split(".")
            if (kind, name) not in part.sets and path and path[-1] in self.instances:
                owner, name, part = path[-1], last, self.instances[path[-1]]
            if name.isdecimal() and len(name) < 19:
                labels.setdefault(owner, []).append(int(name))
            elif other := part.sets.get((kind, name)):
                members += [replace(each, instance=each.instance or owner) for each in other.members]
                of_elements += [replace(each, instance=each.instance or owner) for each in other.of_elements]
            else:
                raise line.fault(f'no {kind} "{word[:60]}" comes before this. Check the name')
        # Sets of sets would double with each level.
        members = list({(id(each.labels), each.instance): each for each in members}.values())
        members += [Members(keyword.line, np.array(listed), owner) for owner, listed in labels.items()]
        return Set("", members, tuple(of_elements))


def _element_table(keyword: Keyword, fewest: int, most: int) -> NDArray:
    """(element, its label and its first `fewest` nodes). An element may take several lines."""
    rows, row, line = [], [], keyword.line
    for line in keyword.data():
        row += line.integers()
        if len(row) > most + 1:
            break
        if len(row) == most + 1 or (len(row) > fewest and (fewest < 4 or not line.text.endswith(","))):
            rows.append(row[: fewest + 1])
            row = []
    if row and not fewest < len(row) <= most + 1:
        raise line.fault(
            f"element {row[0]} does not have the {fewest} nodes of a {keyword.options['TYPE']}. "
            "Check its type, and that the file is whole"
        )
    try:
        return np.array([*rows, row[: fewest + 1]] if row else rows, np.int64)
    except OverflowError:
        raise keyword.line.fault("a label in this block is too large. Renumber the mesh") from None


def _generated(line: Line) -> range:
    first, last, step = (*line.integers(), 1, 1, 1)[:3]
    if len(line.integers()) not in (2, 3) or not (
        0 <= first <= last < _LARGEST_LABEL and 0 < step < _LARGEST_LABEL
    ):
        raise line.fault("GENERATE takes the first label, the last, and a positive step. Correct the line")
    return range(first, last + 1, step)
