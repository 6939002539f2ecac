"""Names for the plain types that every floor uses. FiPy's and SciPy's are in `porex_fipy.terms.typing`."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Values: TypeAlias = float | NDArray
"""One number for the whole bed, or an array whose last axis counts the cells."""

Json: TypeAlias = dict[str, Any]
"""What a JSON file or a TOML table holds."""


Progress: TypeAlias = Callable[[float], None]
"""Is told the share of the work that is done."""
