"""Flow and extraction between the grains, by the lattice Boltzmann method in Taichi.

Each name is imported when it is first used, so that geometry and cases work without Taichi.
"""

import lazy_loader

from porex_fipy.aliases import with_aliases

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = with_aliases(__name__, _public)
