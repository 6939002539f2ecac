"""Loops that Numba compiles when they are first called, and then keeps on disk.

A kernel allocates nothing, so it is handed its work arrays. It releases the GIL, and divides by zero as NumPy
does.
"""

import ctypes
import os
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.dispatcher import Dispatcher

# Or Numba ends a program's output with a terminal's escape code, which mpiexec passes on into files.
os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")

FunctionT = TypeVar("FunctionT", bound=Callable)

# Without Numba's reference counts, passing arrays is free and compiling takes half as long.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_MOST_INLINED = 30  # blocks of a function


def kernel(function: FunctionT) -> FunctionT:
    """A compiled function that Python calls."""
    return cast(FunctionT, _Kernel(function, is_entry=True))


def inner(function: FunctionT) -> FunctionT:
    """A function that kernels call. Python may too, and then runs it uncompiled."""
    return cast(FunctionT, _Kernel(function, is_entry=False))


class _Kernel:
    """Imports Numba only when it is needed, since that takes a third of a second."""

    def __init__(self, function: Callable, is_entry: bool) -> None:
        self._function, self._is_entry = function, is_entry
        update_wrapper(self, function)

    def __call__(self, *arguments: object) -> object:
        return (self._dispatcher if self._is_entry else self._function)(*arguments)

    @cached_property
    def _dispatcher(self) -> "Dispatcher":
        import numba

        from porex_fipy.machine.kernel_cache import keep_on_disk

        if numba.config.DISABLE_JIT:
            return np.errstate(all="ignore")(self._function)
        options = _OPTIONS | {
            "no_cpython_wrapper": not self._is_entry,
            "pipeline_class": _compiler(self._is_entry),
        }
        dispatcher = numba.jit(nopython=True, **options)(self._function)
        if self._is_entry:
            keep_on_disk(dispatcher, recipe=Path(__file__).read_bytes())
        # Numba would compile a function again for each constant that it is called with.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: template(
            tuple(map(numba.types.unliteral, kinds)), named
        )
        return dispatcher

    @property
    def _numba_type_(self) -> object:
        return self._dispatcher._numba_type_


@cache
def _compiler(is_entry: bool) -> type:
    """Numba optimises a function, and makes machine code of it, again within each of its callers, and theirs.

    This compiler does both once, for the kernel that Python calls, which takes a quarter of the time.
    """
    import numba
    from llvmlite import binding as llvm
    from numba.core.compiler import Compiler

    can_mark = numba.version_info.short >= (0, 66)  # before, llvmlite marks the return value, and LLVM aborts

    class Once(Compiler):
        def __init__(self, typing: object, target: "BaseContext", _: object, *rest: object) -> None:
            library = target.codegen().create_library("porex")
            library.enable_object_caching()

            def optimise() -> None:
                for function in library._final_module.functions:
                    if function.linkage.name == "linkonce_odr":
                        function.linkage = "internal"  # so that unused arguments go
                        if can_mark and sum(1 for _ in function.blocks) > _MOST_INLINED:
                            function.add_function_attribute("noinline")
                tuning = llvm.create_pipeline_tuning_options(speed_level=2)
                tuning.loop_vectorization = True
                tuning.loop_unrolling = tuning.loop_interleaving = False
                passes = llvm.create_pass_builder(target.codegen()._tm, tuning)
                passes.getModulePassManager().run(library._final_module, passes)

            def copy_for_linking() -> object:
                """Numba would keep it, which would add 25 MB to a first run."""
                module, library._shared_module = make_copy(), None
                return module

            def load_variables() -> None:
                own = (str(x) for x in library._final_module.global_variables if "NumbaEnv" in x.name)
                target.codegen()._add_module(llvm.parse_assembly("\n".join(own)))
                library._finalized = True

            library._optimize_final_module = optimise if is_entry else lambda: None
            if not is_entry:
                library._finalize_final_module = load_variables
                make_copy, library._get_module_for_linking = library._get_module_for_linking, copy_for_linking
            super().__init__(typing, target, library, *rest)

    return Once


class _CallBack:
    """`call_back(address, number)` calls the C function `void f(int64)` at that address."""

    def __call__(self, address: int, number: int) -> None:
        ctypes.CFUNCTYPE(None, ctypes.c_int64)(int(address))(number)

    @cached_property
    def _numba_type_(self) -> object:
        from llvmlite import ir
        from numba import extending, types

        def call(_: object, builder: ir.IRBuilder, signature: object, arguments: list) -> None:
            kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)]).as_pointer()
            builder.call(builder.inttoptr(arguments[0], kind), arguments[1:])

        def typed(context: object, address: object, number: object) -> tuple:
            return types.void(types.int64, types.int64), call

        from numba.core.registry import cpu_target

        intrinsic = extending.intrinsic(typed)
        cpu_target.typing_context.refresh()
        return cpu_target.typing_context.resolve_value_type(intrinsic)


call_back = cast(Callable[[int, int], None], _CallBack())


@inner
def span(start: int, stop: int) -> range:
    """Unsigned indices, which need no check for negative ones, so that loops over them vectorise."""
    return range(np.uint64(start), np.uint64(stop))
