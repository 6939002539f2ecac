"""Where, and in what precision, the kernels run."""

import contextlib
import gc
import io
import math
import os
import platform
import weakref
from typing import ClassVar, TypeAlias, no_type_check

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from porex_fipy.errors import InputError
from porex_fipy.files.toml import suggest
from porex_fipy.runtime.communicator import Communicator
from porex_fipy.typing import Json
from porex_taichi.lattice.kernels.taichi_import import Flat, ti

BACKENDS = ("cpu", "cuda", "vulkan", "metal")
PRECISIONS = {"f32": np.float32, "f64": np.float64}
_VECTOR_BYTES = 32
_CACHE_LINE = 64
_SPIRV_BYTES = 2**32  # Taichi's shaders count an array's bytes in 32 bits, which wrap silently

DeviceArray: TypeAlias = NDArray | ti.Ndarray
"""An array for kernels: NumPy's own on the CPU, which they use in place, and Taichi's on a GPU."""


class Device:
    """Where the kernels run: the `backend` cpu, cuda, vulkan or metal, in the `precision` f32 or f64.

    `threads` limits the CPU threads; the default is every core. Taichi has one back end per process, so
    devices on different ones cannot be alive together.
    """

    _alive: ClassVar[weakref.WeakSet["Device"]] = weakref.WeakSet()
    _started: ClassVar[tuple[str, object] | None] = None
    _most_threads: ClassVar[int | None] = None  # Taichi's threads, if this process may not have every core

    def __init__(self, backend: str = "cpu", precision: str = "f32", threads: int | None = None) -> None:
        if backend not in BACKENDS:
            raise InputError(f'"{backend}" is not a back end. {suggest(backend, BACKENDS)}')
        if precision not in PRECISIONS:
            raise InputError(f'"{precision}" is not a precision. The choices are: f32, f64')
        if threads is not None and threads < 1:
            raise InputError(f"threads must be 1 or more, but is {threads}")
        if (backend, precision) == ("metal", "f64"):
            raise InputError("Metal has no f64. Use the precision f32, or the back end cpu")
        self.backend, self.precision = backend, precision
        self.real = np.dtype(PRECISIONS[precision])
        self.on_cpu = backend == "cpu"
        self.threads = min(threads or _cores(), _cores()) if self.on_cpu else None
        self.lanes = _VECTOR_BYTES // self.real.itemsize if self.on_cpu else 1
        self.largest_array = _SPIRV_BYTES if backend in ("vulkan", "metal") else math.inf
        self._session = self._start(backend)
        if precision == "f64" and backend == "vulkan" and not doubles_work():
            raise InputError("this Vulkan device has no f64. Use the precision f32, or the back end cpu")
        self._alive.add(self)

    @classmethod
    def _start(cls, backend: str) -> object:
        running = cls._started if cls._started and cls._started[1] is _session() else None
        if running and running[0] == backend:
            return running[1]
        if not ti.lang.misc.is_arch_supported(getattr(ti, backend)):
            raise InputError(
                f'the back end "{backend}" is not available on this machine. Install its driver, or use cpu'
            )
        if running:
            gc.collect()
            if any(device._session is running[1] for device in cls._alive):
                raise InputError(
                    f'a simulation on "{running[0]}" is still alive, and Taichi has one back end per '
                    f'process. Drop it before you use "{backend}", or use another process'
                )
        _initialise(backend, min(cls._most_threads or _cores(), _cores()))
        cls._started = (backend, _session())
        return _session()

    def require_running(self) -> None:
        """Touching the arrays of an earlier `ti.init` would crash the process."""
        if self._session is not _session():
            raise InputError("ti.init or ti.reset was called after this simulation was made. Make a new one")

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike | None = None) -> DeviceArray:
        self.require_running()
        dtype = np.dtype(self.real if dtype is None else dtype)
        shape = (max(shape[0], 1), *shape[1:])  # GPUs have no empty buffers
        size = math.prod(shape) * dtype.itemsize
        if size > self.largest_array:
            raise InputError(
                f"the domain needs an array of {size / 1e9:.3g} GB, and {self.backend} can address "
                f"{self.largest_array / 1e9:.3g} GB. Use the back end cpu or cuda, or more ranks with mpiexec"
            )
        if not self.on_cpu:
            try:
                return ti.ndarray(ti.lang.util.to_taichi_type(dtype.type), shape)
            except RuntimeError as error:
                raise MemoryError(f"{self.backend} cannot allocate {size / 1e9:.3g} GB") from error
        raw = np.zeros(size + _CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % _CACHE_LINE
        return raw[start : start + size].view(dtype).reshape(shape)

    def array(self, values: ArrayLike) -> DeviceArray:
        """`values` as an array for kernels, of 32-bit integers or of this device's reals."""
        values = np.asarray(values)
        dtype = np.dtype(np.int32) if values.dtype.kind in "iu" else self.real
        if self.on_cpu and values.size:
            return np.ascontiguousarray(values, dtype)
        array = self.zeros(values.shape, dtype)
        if values.size:
            self.write(array, values.astype(dtype))
        return array

    def read(self, array: DeviceArray) -> NDArray:
        """The array's contents; on the CPU the array itself."""
        self.require_running()
        return array if isinstance(array, np.ndarray) else array.to_numpy()

    def write(self, array: DeviceArray, values: NDArray) -> None:
        self.require_running()
        if not isinstance(array, np.ndarray):
            array.from_numpy(values)
        elif values is not array:
            array[...] = values

    def describe(self) -> Json:
        return {"backend": self.backend, "precision": self.precision, "threads": self.threads}


def device_of_rank(comm: Communicator, backend: str, precision: str, threads: int | None) -> Device:
    """By default, the ranks that may run on the same cores share them out."""
    if comm.size > 1:
        machine, cores = platform.node(), _allowed_cores()
        places = comm.all_gather((machine, cores))
        sharing = sum(there == machine and not cores.isdisjoint(theirs) for there, theirs in places)
        Device._most_threads = threads = threads or max(1, len(cores) // sharing)
    return Device(backend, precision, threads)


def _allowed_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _cores() -> int:
    return len(_allowed_cores())


def _session() -> object:
    """An object that every ti.init and ti.reset replaces."""
    return ti.lang.impl.get_runtime()


def _initialise(backend: str, threads: int) -> None:
    # TI_ARCH would win over the argument, and the results would name the wrong back end.
    overridden = os.environ.pop("TI_ARCH", None)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            ti.init(
                arch=getattr(ti, backend),
                enable_fallback=False,
                log_level=ti.ERROR,
                cpu_max_num_threads=threads,
                # Vectors reach LLVM whole, so their arithmetic is sure to be SIMD.
                real_matrix_scalarize=backend != "cpu",
                # Otherwise the kernel's two branches round differently, and results depend on the cuts.
                fast_math=backend != "cpu",
                # Otherwise a loop over a few workers runs on one thread.
                make_cpu_multithreading_loop=False,
            )
    except RuntimeError as error:
        remedy = "Give the job more memory: Taichi reserves 1 GB" if backend == "cpu" else "Use cpu"
        raise InputError(
            f'the back end "{backend}" did not start: {str(error).rstrip(".")}. {remedy}'
        ) from None
    finally:
        if overridden is not None:
            os.environ["TI_ARCH"] = overridden


@ti.kernel
@no_type_check
def _add_one(values: Flat):
    for index in values:
        values[index] = values[index] + 1


def doubles_work() -> bool:
    """Whether the device computes in f64. Not every Vulkan device does."""
    values = np.array([2.0**-40])
    try:
        _add_one(values)
    except RuntimeError:
        return False
    return bool(values[0] == 1 + 2.0**-40)
