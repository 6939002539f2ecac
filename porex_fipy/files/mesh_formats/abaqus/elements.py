"""The shape of an element, from the name of its type."""

import re
from dataclasses import dataclass

from porex_fipy.files.mesh_formats.abaqus.keywords import Keyword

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
