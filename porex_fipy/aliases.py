"""The inner modules that the docs and examples of porex 0.1 import, which still import by those paths."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old path, and the modules of its package that now hold its names. A folder holds none.
ALIASES = {
    "porex_fipy.comparison": [],
    "porex_fipy.comparison.curves": ["studies.compare.curves"],
    "porex_fipy.observations": ["report.observations", "report.reading"],
    "porex_fipy.output": [],
    "porex_fipy.output.style": ["files.plots.style"],
    "porex_fipy.output.tables": ["files.results.tables"],
    "porex_fipy.simulation": ["solvers.simulation"],
    "porex_fipy.tables": [],
    "porex_fipy.tables.curves": ["files.tables.curves"],
    "porex_fipy.tables.measurements": ["files.tables.measurements", "files.tables.curves"],
    "porex_fipy.tables.source": ["files.tables.source", "files.tables.table"],
    "porex_taichi.matching": ["upscaling.matching"],
}


class _Importer:
    """The finder and loader of the old paths. importlib.abc is slow to import, so it is not the base."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in ALIASES:
            return None
        return ModuleSpec(name, self, is_package=not ALIASES[name])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's plain module serves."""

    def exec_module(self, module: ModuleType) -> None:
        package = module.__name__.partition(".")[0]
        names = vars(module)
        for home in ALIASES[module.__name__]:
            for name, value in vars(import_module(f"{package}.{home}")).items():
                if not name.startswith("__"):
                    names.setdefault(name, value)
        names["__getattr__"] = with_aliases(module.__name__)


def with_aliases(package: str, lookup: Callable[[str], object] | None = None) -> Callable[[str], object]:
    """A `__getattr__` for `package` that gives its old submodules, and any other name from `lookup`.

    Using a public name used to import them, so scripts say `porex_taichi.matching` with no import of it.
    """

    def get(name: str) -> object:
        if f"{package}.{name}" in ALIASES:
            return import_module(f"{package}.{name}")
        if lookup is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return lookup(name)

    return get


# First, or an old folder that is left with only its __pycache__ would pass for the package.
sys.meta_path.insert(0, _Importer())
