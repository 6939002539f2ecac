"""Coefficients in a form that survives `fipy.dump`, `pickle` and `deepcopy`.

FiPy saves an expression such as `2 * front` as its present value, which would then never change again.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from fipy import CellVariable, Variable
from fipy.variables.constant import _Constant
from numpy.typing import NDArray

from porex_fipy.errors import warn
from porex_fipy.physics.laws import Law
from porex_fipy.terms.equations import FollowsSteps, variables_behind
from porex_fipy.terms.typing import Mesh


class _Expression(NamedTuple):
    """`operation` is a NumPy ufunc, or the name of an operator of FiPy's variables."""

    operation: np.ufunc | str
    operands: list[object]


def packed(coefficient: Any) -> object:
    """`coefficient`, with each arithmetic expression taken apart."""
    if isinstance(coefficient, Law):
        return coefficient.changed(packed)
    if type(coefficient) in (list, tuple):
        return type(coefficient)(map(packed, coefficient))
    if not (isinstance(coefficient, Variable) and hasattr(coefficient, "op")):
        return coefficient
    operation = _operation(coefficient.op)
    if operation is not None and not coefficient.constraints:
        return _Expression(operation, [packed(operand) for operand in coefficient.var])
    sources = [x for x in variables_behind([coefficient]) if not hasattr(x, "op")]
    if any(isinstance(x, FollowsSteps) or getattr(x, "old", x) is not x for x in sources):
        message = (
            "a coefficient is an expression that FiPy copies only as its present value, so in the copy it "
            "will no longer change. Write it with arithmetic alone, or build it anew after loading"
        )
        warn(message)
    return coefficient


def unpacked(coefficient: Any) -> Any:
    if isinstance(coefficient, Law):
        return coefficient.changed(unpacked)
    if type(coefficient) in (list, tuple):
        return type(coefficient)(map(unpacked, coefficient))
    if not isinstance(coefficient, _Expression):
        return coefficient
    operation, operands = coefficient.operation, unpacked(coefficient.operands)
    if isinstance(operation, str):
        return getattr(Variable, operation)(*operands)
    return operation(*(x.value if isinstance(x, _Constant) else x for x in operands))


def cell_variable(mesh: Mesh, values: NDArray) -> CellVariable:
    """An array (..., cell) as a variable, which FiPy joins and splits again on a split mesh."""
    return CellVariable(mesh=mesh, value=np.array(values), elementshape=values.shape[:-1])


def _operation(function: Callable[..., object]) -> np.ufunc | str | None:
    """How an expression's function can be found again, if it can."""
    if isinstance(function, np.ufunc):
        return function
    operator = re.fullmatch(r"Variable\.(__\w+__)\.<locals>\.<lambda>", getattr(function, "__qualname__", ""))
    return operator[1] if operator and not function.__closure__ else None
