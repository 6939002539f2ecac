"""Names for FiPy's and SciPy's types."""

from typing import Any, TypeAlias

from fipy import Variable
from fipy.meshes.abstractMesh import AbstractMesh
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

Mesh: TypeAlias = AbstractMesh

Coefficient: TypeAlias = ArrayLike | Variable
"""A number, an array or a FiPy variable, which a term reads anew at each solve."""

Sparse: TypeAlias = csr_array

State: TypeAlias = dict[str, Any]
"""The attributes of an object, as `pickle` and `fipy.dump` save them."""
