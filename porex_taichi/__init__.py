"""Flow and extraction between the grains, by the lattice Boltzmann method in Taichi.

Each name is imported when it is first used, so that geometry and cases work without Taichi.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
