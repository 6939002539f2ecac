"""What the lattice solver is measured against: lbmpy, and the memory itself."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from harness import require


class Lbmpy:
    """lbmpy's D3Q19 TRT kernel: in place, AVX, OpenMP. It updates the bulk and no boundary."""

    def __init__(self, size, dtype):
        require("lbmpy", "make bench-peers")
        import lbmpy
        import pystencils
        from lbmpy.advanced_streaming import Timestep

        self._nodes = size**3
        self._populations = np.zeros((size + 2,) * 3 + (19,), dtype, order="F")
        layout = pystencils.Field.create_from_numpy_array("src", self._populations, index_dimensions=1)
        target = pystencils.CreateKernelConfig(target=pystencils.Target.X86_AVX, default_dtype=dtype.name)
        target.cpu.openmp.enable = target.cpu.vectorize.enable = True
        target.cpu.vectorize.assume_inner_stride_one = True
        self._kernels = [
            lbmpy.create_lb_function(
                config=target,
                lbm_optimisation=lbmpy.LBMOptimisation(symbolic_field=layout, cse_global=True),
                lbm_config=lbmpy.LBMConfig(
                    stencil=lbmpy.LBStencil("D3Q19"),
                    method=lbmpy.Method.TRT,
                    relaxation_rates=[1 / 0.8, 1 / 1.125],
                    compressible=False,
                    streaming_pattern="aa",
                    timestep=parity,
                ),
            )
            for parity in (Timestep.EVEN, Timestep.ODD)
        ]

    def mlups(self, steps):
        start = time.perf_counter()
        for step in range(steps):
            self._kernels[step % 2](src=self._populations)
        return steps * self._nodes / (time.perf_counter() - start) / 1e6


class Memory:
    """Reads and rewrites 512 MB in place on all threads, as a lattice step does."""

    def __init__(self, threads):
        self._parts = [np.ones(2**27 // threads, np.float32) for _ in range(threads)]

    def gigabytes_per_second(self, passes=6):
        def rewrite(part):
            for _ in range(passes):
                np.negative(part, out=part)

        start = time.perf_counter()
        with ThreadPoolExecutor(len(self._parts)) as pool:
            list(pool.map(rewrite, self._parts))
        return 2 * passes * sum(part.nbytes for part in self._parts) / (time.perf_counter() - start) / 1e9
