"""Built-in grids, and the shapes that name parts of any mesh."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ValidationInfo, model_validator

from porex_fipy.case.spatial import file_path
from porex_fipy.case.values import Coordinates, Length, Lengths, as_list, count
from porex_fipy.errors import InputError
from porex_fipy.files.toml import Choice, Section, nested

MOST_MESH_CELLS = 100_000_000  # the flow's matrix has 32-bit indices


class Grid(Section):
    """A box of `size`, or a basket of `length` and `diameter`: one, or those of its two ends."""

    shape: Choice[Literal["box", "axisymmetric", "round"]] = "box"
    cells: Annotated[list[Annotated[int, count(1, MOST_MESH_CELLS)]], BeforeValidator(as_list)]
    size: Lengths | None = None
    length: Length | None = None
    diameter: Lengths | None = None

    @property
    def total(self) -> int:
        return math.prod(self.cells) * (6 * self.cells[0] if self.shape == "round" else 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shape == "box":
            if self.given("length", "diameter"):
                raise InputError(
                    'a box takes size. length and diameter need shape = "axisymmetric" or "round"'
                )
            if not self.size or len(self.size) > 3 or len(self.size) != len(self.cells):
                raise InputError(
                    "size and cells need one entry for each of up to three axes, such as "
                    'size = ["2 m", "1 m"] and cells = [80, 40]'
                )
        elif self.size is not None or self.length is None or len(self.diameter or []) not in (1, 2):
            raise InputError(
                f'shape = "{self.shape}" takes no size, but length and diameter: one, or two for a taper'
            )
        elif len(self.cells) != 2:
            raise InputError("cells needs two numbers: from the axis to the wall, and along the axis")
        if self.total > MOST_MESH_CELLS:
            raise InputError(
                f"cells gives {self.total:,} cells, past the limit of {MOST_MESH_CELLS:,}. Ask for fewer"
            )
        return self


class Shape(Section):
    """The cells or faces whose centres meet every condition that is given."""

    x: Coordinates | None = None
    y: Coordinates | None = None
    z: Coordinates | None = None
    radius: Length | None = None
    centre: Coordinates | None = None
    start: Coordinates | None = None
    end: Coordinates | None = None
    field: str | None = None
    value: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis in self.given("x", "y", "z"):
            limits = getattr(self, axis)
            if len(limits) != 2 or limits[0] > limits[1]:
                raise InputError(f'{axis} is a range from low to high, such as {axis} = ["0 cm", "2 cm"]')
        for pair in [("start", "end"), ("field", "value")]:
            if len(self.given(*pair)) == 1:
                raise InputError(f"{' and '.join(pair)} belong together. Give both")
        self.require_one("centre", "start", optional=True)
        if self.given("centre", "start") and self.radius is None:
            raise InputError("a ball or a cylinder needs its radius. Add it")
        if self.start is not None and self.start == self.end:
            raise InputError("start and end are the same point. For a ball give centre")
        if not self.given("x", "y", "z", "radius", "field"):
            raise InputError("a shape needs a range of x, y or z, a radius, or a field and its value")
        return self


def read_mesh_key(given: object, info: ValidationInfo) -> object:
    """The Path of a file, a Grid, or a FiPy mesh."""
    if isinstance(given, str | Path):
        return file_path(given, info)
    if isinstance(given, Mapping):
        return nested(Grid, given, info)
    if isinstance(given, Grid) or hasattr(type(given), "cellVolumes"):
        return given
    raise InputError(f"must be a file's name, the table of a built-in grid or a FiPy mesh, but is {given!r}")
