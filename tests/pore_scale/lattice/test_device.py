"""Taichi's traps: silent fallback, a limited number of allocations, ti.init, and calling home."""

import os
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import psutil
import pytest

from porex_fipy import InputError
from porex_fipy.runtime.communicator import SERIAL
from porex_taichi import Device, Flow, Geometry, Solute, grain_lattice
from porex_taichi.lattice.kernels.nodes import require_addressable


def python(code, **environment):
    names = {name: value for name, value in os.environ.items() if not name.startswith("TI_SKIP")}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=names | environment, capture_output=True, text=True, timeout=100)


def test_two_simulations_do_not_disturb_each_other(f64):
    bed = grain_lattice((24, 12), (2, 1), 3)
    alone = Flow(bed, darcy_flux=0.01)
    alone.advance(60)
    first, second = (
        Flow(bed, darcy_flux=0.01),
        Flow(grain_lattice((9, 9, 9), (1, 1, 1), 3), darcy_flux=0.02, device=f64),
    )
    for _ in range(20):
        first.advance(3)
        second.advance(5)
    assert (first.fields()[0] == alone.fields()[0]).all()
    assert second.fields()[0].dtype == np.float64


def test_a_node_rounds_alike_wherever_it_lies():
    """A shift along z changes which nodes are loaded as whole vectors, as a cut between ranks does."""
    solid, results = np.zeros((6, 8, 64), bool), []
    solid[2:4, 2:5, 10:13] = True
    start = np.random.default_rng(0).random(solid.shape)
    for shift in (0, 29):
        box = Geometry(np.roll(solid, shift, 2), periodic_x=True)
        flow = Flow(box, force=1e-4)
        flow.advance(30)
        solute = Solute(box, flow.fields()[0], diffusivity=0.05, inlet=None, initial=np.roll(start, shift, 2))
        solute.advance(10)
        results.append([np.roll(field, -shift, 2) for field in (flow.fields()[0], solute.concentration())])
    assert all(map(np.array_equal, *results))


def test_600_simulations_come_and_go_without_a_leak():
    resident = []
    for number in range(600):
        box = Geometry(np.zeros((2 + number % 3, 20, 20), bool), periodic_x=True)
        flow = Flow(box, force=1e-4)
        flow.advance(2)
        solute = Solute(box, flow.fields()[0], diffusivity=0.1, inlet=None, initial=1)
        solute.advance(2)
        assert flow.fields()[0][..., 0].mean() == pytest.approx(2e-4, rel=1e-4)
        resident.append(psutil.Process().memory_info().rss)
    assert resident[-1] - resident[50] < 30e6  # keeping them would take over 150 MB


def test_an_absent_back_end_is_an_error():
    absent = "cuda" if sys.platform == "darwin" else "metal"
    with pytest.raises(InputError, match=f'"{absent}" is not available'):
        Device(absent)
    with pytest.raises(InputError, match="Metal has no f64"):
        Device("metal", "f64")


def test_what_vulkan_cannot_address_is_refused():
    """Its offsets have 32 bits, so 19 populations of 8 bytes wrap at 28.3 million nodes."""

    def box(nodes):
        return SimpleNamespace(fluid=np.broadcast_to(True, nodes), split=SimpleNamespace(comm=SERIAL))

    def device(backend, precision):
        with patch.object(Device, "_start"), patch("porex_taichi.lattice.kernels.device.doubles_work"):
            return Device(backend, precision)

    wrapping = 2**32 // (19 * 8) + 1
    with pytest.raises(InputError, match=r"vulkan in f64 can address .* f32"):
        require_addressable(box(wrapping), device("vulkan", "f64"))
    require_addressable(box(27_000_000), device("vulkan", "f64"))
    for backend, precision in [("vulkan", "f32"), ("cpu", "f64"), ("cuda", "f64")]:
        require_addressable(box(wrapping), device(backend, precision))
    with patch.object(Device, "require_running"), pytest.raises(InputError, match="vulkan can address"):
        device("vulkan", "f64").zeros((2**29 + 1,))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the caches lie in other places")
@pytest.mark.parametrize("home", ["unset", "unwritable"])
def test_kernels_compile_without_a_home(home, tmp_path):
    """Not even root can make a folder below a file."""
    names = {key: value for key, value in os.environ.items() if not key.startswith(("HOME", "XDG_"))}
    names |= {"TMPDIR": str(tmp_path)}
    if home == "unwritable":
        (tmp_path / ".cache").touch()
        names |= {"HOME": str(tmp_path), "TI_OFFLINE_CACHE_FILE_PATH": str(tmp_path / ".cache" / "below")}
    code = "import porex_taichi.lattice.kernels.device as device, porex_taichi; porex_taichi.Device(); "
    code += "print(device.doubles_work())"
    child = subprocess.run([sys.executable, "-c", code], env=names, capture_output=True, text=True)
    assert (child.returncode, child.stdout, child.stderr) == (0, "True\n", "")


def test_taichi_stays_silent_and_offline_and_a_foreign_init_is_caught():
    code = """
import os, numpy, porex_taichi as lbm
flow = lbm.Flow(lbm.Geometry(numpy.zeros((4, 4))))
import taichi
assert os.environ["TI_SKIP_VERSION_CHECK"] == "ON"
assert taichi.lang.impl.current_cfg().arch == taichi.cpu
taichi.reset()
flow.advance(1)
"""
    child = python(code, TI_ARCH="vulkan")
    assert child.stdout == ""
    assert child.returncode == 1 and "Make a new one" in child.stderr


def test_without_taichi_the_command_says_what_is_missing():
    code = "import sys; sys.modules['taichi'] = None; sys.argv[1:] = ['bench']\n"
    code += "from porex_taichi.cli import main; main()"
    child = python(code)
    assert child.returncode == 2
    assert "pip install taichi" in child.stderr and "Traceback" not in child.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads LLVM's output as Taichi dumps it on Linux")
def test_the_kernel_is_vectorised(tmp_path):
    """The merging of lanes rests on compiler behaviour that an innocent edit can lose."""
    code = f"""
import os, numpy, porex_taichi as lbm
os.chdir({str(tmp_path)!r})
box = lbm.Geometry(numpy.zeros((4, 4)))
lbm.Flow(box).advance(1)
lbm.Solute(box, 0, diffusivity=0.1).advance(1)
"""
    child = python(code, TI_OFFLINE_CACHE="0", TI_PRINT_KERNEL_LLVM_IR_OPTIMIZED="1")
    assert child.returncode == 0, child.stderr
    kernels = [text for path in tmp_path.glob("*.ll") if "run_tasks" in (text := path.read_text())]
    assert len(kernels) == 2
    for text in kernels:
        assert text.count("load <8 x float>") >= 19 and text.count("store <8 x float>") >= 19
