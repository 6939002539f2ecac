"""A user's own rate law or permeability law: a Python callable, or a function in a file beside the case."""

import math
import runpy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationInfo

from porex_fipy.errors import InputError
from porex_fipy.files.paths import beside_the_case
from porex_fipy.files.text.decoding import read_bytes
from porex_fipy.files.toml import suggest

_NEARLY_EMPTY = 1e-4


@dataclass(frozen=True)
class UserLaw:
    """A user's `function`, under the `name` that the case gives it."""

    function: Callable[..., ArrayLike]
    name: str
    file: Path | None = None

    def __reduce__(self) -> tuple[object, ...]:
        # A function from a file cannot be pickled for another process, but can be loaded there.
        return (UserLaw, (self.function, self.name)) if self.file is None else (_load, (self.file, self.name))

    def bound(self, parameters: Mapping[str, float], loading: float) -> Callable[[NDArray, NDArray], NDArray]:
        """A rate law with its parameters filled in, whose failures are reported as bad input.

        Release fades as the grains give up the last of their `loading`, whatever the law says.
        """
        return partial(self._transfer, parameters, loading)

    def _transfer(
        self, parameters: Mapping[str, float], loading: float, liquid: NDArray, solid: NDArray
    ) -> NDArray:
        try:
            value = np.empty(liquid.shape)
            np.add(self.function(liquid, solid, **parameters), 0.0, out=value)
        except Exception as error:
            raise InputError(
                f"the rate law {self.name} failed: {type(error).__name__}: {error}. It must take arrays "
                "of C and C_s, and any parameters by name, and return one array"
            ) from error
        if not math.isfinite(value.dot(value)) and not np.isfinite(value).all():  # the first is quicker
            cell = np.isfinite(value).argmin()
            raise InputError(
                f"the rate law {self.name} gave {value[cell]} at C = {liquid[cell]:g}, "
                f"C_s = {solid[cell]:g} (SI). It must be finite wherever both are zero or more"
            )
        if not loading:
            return value
        left = np.minimum(solid / (_NEARLY_EMPTY * loading), 1)
        return np.where(value > 0, value * left * (2 - left), value)


def read_user_law(given: object, info: ValidationInfo) -> UserLaw:
    if isinstance(given, UserLaw):
        return given
    if callable(given):
        return UserLaw(given, getattr(given, "__name__", "function"))
    if not isinstance(given, str) or ".py:" not in given:
        raise InputError(f'name a Python file and a function in it, such as "laws.py:release", not {given!r}')
    file, _, name = given.rpartition(":")
    return _load(beside_the_case(file, info), name.strip())


def _load(file: Path, name: str) -> UserLaw:
    read_bytes(file)  # for its message about a missing file
    try:
        defined = runpy.run_path(str(file))
    except SystemExit:
        raise InputError(
            f'{file} calls exit. Remove that, or put it under if __name__ == "__main__"'
        ) from None
    except Exception as error:
        raise InputError(f"{file} failed: {type(error).__name__}: {error}") from error
    functions = [key for key, value in defined.items() if callable(value) and not key.startswith("__")]
    if name not in functions:
        raise InputError(f'{file} has no function "{name}". {suggest(name, functions)}')
    return UserLaw(defined[name], name, file)
