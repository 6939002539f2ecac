"""Importing FiPy in the middle of a program, which may have made warnings errors by then."""

import sys
import warnings
from importlib import import_module
from types import ModuleType


def import_fipy() -> ModuleType:
    if "fipy" in sys.modules:
        return import_module("fipy")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # its own, about NumPy
        return import_module("fipy")
