import gc
import json
import os
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

from porex_fipy.machine import caches, notices
from porex_fipy.machine.notices import COMPILING
from porex_fipy.runtime.launch import forgo_mpi

os.environ["TI_SKIP_VERSION_CHECK"] = "ON"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts compiles porex again
notices.said.add(COMPILING)  # whichever test comes first must not hear of it
if cache := caches.writable_folder():  # a test that moves the home folder keeps the compiled kernels
    os.environ["NUMBA_CACHE_DIR"] = str(cache.parent)
gc.set_threshold(20_000)  # the default of 700 spends 8 % of the time on looking for cycles
if os.environ.get("FIPY_SOLVERS", "scipy") == "scipy":
    forgo_mpi()

ROOT = Path(__file__).parent.parent
ON_LOOPBACK = {
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",  # containers forbid it
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests stay to the end


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data, which the project does not ship."""
    folder = Path(os.environ.get("POREX_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the published data sets are absent; POREX_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def unit_column():
    """Builds a case on a column of unit length, area and velocity, so that time counts pore volumes."""
    from porex_fipy import Case

    def build(solute, duration, start="wet", flow=None, **run):
        return Case(
            bed={"length": 1, "area": 1, "porosity": 0.4},
            flow={"rate": 0.4, "start": start} | (flow or {}),
            solutes=solute if "a" in solute else {"a": solute},
            run={"duration": duration, **run},
        )

    return build


@pytest.fixture(scope="session")
def box_mesh():
    """Builds a meshio mesh of the unit square or cube, `cells` blocks wide, from cells of one `kind`.

    The kinds are triangle, quad, mixed2d, tetra, hexahedron, wedge, pyramid and mixed3d. `skew` moves
    the points at random by that share of a block, but keeps the sides and the plane x = 0.5 flat.
    About half the triangles, tetrahedra and pyramids are numbered inside out.
    """
    from itertools import permutations, product

    import meshio
    import numpy as np

    def pieces(kind, corner, apex):
        ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
        halves = [ring[:3], [ring[0], *ring[2:]]]
        if kind in ("quad", "triangle"):
            return [[corner(*xy) for xy in base] for base in (halves if kind == "triangle" else [ring])]
        if kind in ("hexahedron", "wedge"):
            bases = halves if kind == "wedge" else [ring]
            return [[corner(*xy, z) for z in (0, 1) for xy in base] for base in bases]
        if kind == "tetra":
            paths = [np.cumsum([[0, 0, 0], *steps], axis=0) for steps in permutations(np.eye(3, dtype=int))]
            return [[corner(*step) for step in path] for path in paths]
        sides = product(range(3), (0, 1))
        return [[*(corner(*np.insert(xy, axis, end)) for xy in ring), apex] for axis, end in sides]

    def build(kind, cells=4, skew=0.0, seed=1):
        dim = 2 if kind in ("triangle", "quad", "mixed2d") else 3
        nodes = np.array(list(product(range(cells + 1), repeat=dim)))
        free = nodes % cells != 0
        free[:, 0] &= 2 * nodes[:, 0] != cells
        points = list((nodes + free * np.random.default_rng(seed).uniform(-skew, skew, nodes.shape)) / cells)
        numbers, blocks = np.arange(len(nodes)).reshape((cells + 1,) * dim), {}
        mixture = {"mixed2d": ["triangle", "quad"], "mixed3d": ["hexahedron", "wedge", "pyramid", "tetra"]}
        for index in product(range(cells), repeat=dim):
            block, apex = numbers[tuple(slice(i, i + 2) for i in index)], len(points)
            own = mixture[kind][sum(index[:2]) % len(mixture[kind])] if kind in mixture else kind
            if own == "pyramid" or (own == "tetra" and kind == "mixed3d"):
                points.append(np.mean([points[i] for i in block.flat], axis=0))
            if own == "tetra" and kind == "mixed3d":  # the tops and bottoms of these columns are split
                pyramids = pieces("pyramid", lambda *at, block=block: block[at], apex)
                blocks.setdefault("pyramid", []).extend(pyramids[:4])
                made = [[a, middle, c, top] for a, b, c, d, top in pyramids[4:] for middle in (b, d)]
            else:
                made = pieces(own, lambda *at, block=block: block[at], apex)
            blocks.setdefault(own, []).extend(made)
        if "triangle" in blocks:
            blocks["triangle"][::2] = [corners[::-1] for corners in blocks["triangle"][::2]]
        return meshio.Mesh(np.pad(points, [(0, 0), (0, 3 - dim)]), list(blocks.items()))

    return build


@pytest.fixture(scope="session")
def mesh_file(box_mesh, tmp_path_factory):
    """Writes a `box_mesh` to a VTU file, once, and returns its path."""
    folder = tmp_path_factory.mktemp("meshes")

    def write(kind, cells=4, skew=0.0):
        path = folder / f"{kind}_{cells}_{skew}.vtu"
        if not path.exists():
            box_mesh(kind, cells, skew).write(path)
        return path

    return write


@pytest.fixture(params=["triangle", "quad", "mixed2d", "tetra", "hexahedron", "wedge", "pyramid", "mixed3d"])
def cell_kind(request):
    return request.param


@pytest.fixture(scope="session")
def mesh_case():
    """Builds a case on a mesh whose Darcy flux is 1 m/s if it is uniform and 1 m long."""
    from porex_fipy import Case

    def build(mesh, flow=None, solute=None, run=None, **bed):
        drive = {"pressure_drop": 1e9, "viscosity": 1e-3, "resistance": "saturated"}
        if {"rate", "darcy_flux", "face_flows"} & set(flow or {}):
            drive = {}
        return Case(
            bed={"mesh": mesh, "porosity": 0.4, "permeability": 1e-12} | bed,
            flow=drive | (flow or {}),
            solutes={"a": solute or {}},
            run=run or {"duration": 1},
        )

    return build


@pytest.fixture
def coarse_on_purpose():
    from porex_fipy import AccuracyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are built, but not laid out or rendered, which takes longer than most runs.

    It is for tests that look at no picture, and whose pictures are of a kind that another test draws.
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    def draw(canvas):
        canvas.renderer = canvas.get_renderer()

    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *_: None)
    monkeypatch.setattr(FigureCanvasAgg, "draw", draw)
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).write_bytes(b"blank"))


@pytest.fixture(scope="session")
def command():
    """Starts `porex`, `porex-lbm` or a Python file as a process, on `ranks` MPI ranks of this machine."""
    from subprocess import PIPE, Popen

    def start(program, *arguments, ranks=1, cwd=None, env=None):
        module = {"porex": "porex_fipy", "porex-lbm": "porex_taichi"}.get(program)
        line = [sys.executable, *(["-m", module] if module else [program]), *arguments]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        if ranks > 1:
            line = ["mpiexec", "-n", ranks, *line]
            environment |= ON_LOOPBACK | {"FIPY_SOLVERS": "petsc"}
        options = {"stdout": PIPE, "stderr": PIPE, "text": True, "start_new_session": True}
        return Popen(list(map(str, line)), cwd=cwd, env=environment | (env or {}), **options)

    return start


@pytest.fixture(scope="session")
def finished(command):
    """Runs a `command` to its end, and returns its status, output and errors, as with a warm cache."""

    def run(*arguments, **options):
        process = command(*arguments, **options)
        try:
            output, errors = process.communicate(timeout=500)
        finally:
            _kill(process)
        return process.returncode, output, errors.replace(f"{COMPILING}\n", "")

    return run


@pytest.fixture(scope="session")
def kill():
    """Kills a `command` and all its ranks without warning, as a crash would."""
    return _kill


def _kill(process):
    import psutil

    if process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
    process.communicate()


@pytest.fixture(scope="session")
def after_checkpoint():
    """Waits until a process has saved a new state that has `key`."""

    def wait(process, out, key):
        def index():
            with suppress(FileNotFoundError):
                return json.loads((out / "checkpoint" / "index.json").read_bytes())

        before, deadline = index(), time.monotonic() + 400
        while (now := index()) in (None, before) or not now["state"].get(key):
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture
def porex(monkeypatch, capsys, tmp_path):
    """Runs the command in an empty folder, and returns its status, output and errors."""
    from porex_fipy.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["porex", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return (stopped.value.code, *capsys.readouterr())

    return run
