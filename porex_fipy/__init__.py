"""Extraction and retention in porous beds, as a FiPy plugin.

Each name is imported when it is first used, so that the commands start quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
