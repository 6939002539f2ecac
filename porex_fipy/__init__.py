"""Extraction and retention in porous beds, as a FiPy plugin.

Each name is imported when it is first used, so that the commands start quickly.
"""

import lazy_loader

from porex_fipy.aliases import with_aliases

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = with_aliases(__name__, _public)
