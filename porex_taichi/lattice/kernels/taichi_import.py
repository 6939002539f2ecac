"""The one place that imports Taichi."""

import os
from typing import Any, TypeAlias

from porex_fipy.machine.caches import provide_for_taichi

os.environ["TI_SKIP_VERSION_CHECK"] = "ON"  # otherwise ti.init reports to its vendor
os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "False")
provide_for_taichi()

try:
    import taichi as ti
except ImportError as error:
    raise ImportError(
        f"the pore-scale solver needs Taichi, which cannot be imported ({error}). Install it with "
        '"pip install taichi"; it has wheels for Python up to 3.13 on x86-64 Linux and Windows and on '
        "Apple silicon. The porex command works without it",
        name="taichi",
    ) from error

__all__ = ["Expression", "Flat", "Rows", "Static", "ti"]

Expression: TypeAlias = Any
"""A number, vector or array inside a kernel. Taichi gives it a type only as it compiles."""

# Taichi reads annotations as values, which a type checker accepts only under a name.
Static: Any = ti.template()
Flat: Any = ti.types.ndarray(ndim=1, needs_grad=False)
Rows: Any = ti.types.ndarray(ndim=2, needs_grad=False)
