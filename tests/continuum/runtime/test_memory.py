import math
import os
import sys

import psutil
import pytest

from porex_fipy import InputError, simulate, sweep
from porex_fipy.runtime import memory


@pytest.mark.parametrize(
    ("cells", "frames", "cause"),
    [
        ([400, 400, 400], 1, "bed.mesh: a grid of 64,000,000 cells needs"),
        ([9, 9, 9], 1000, "run.frames needs"),
    ],
)
def test_what_cannot_fit_is_refused(mesh_case, monkeypatch, cells, frames, cause):
    monkeypatch.setattr("porex_fipy.runtime.memory.installed_memory", lambda: 2e6)
    case = mesh_case({"size": [1, 1, 1], "cells": cells}, run={"duration": 1, "frames": frames})
    with pytest.raises(InputError, match=cause):
        simulate(case)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out control groups and Slurm's variables, on a machine with memory to spare."""
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "available_memory", lambda: 1e15)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def lay_out(settings):
        for name, text in settings.items():
            if name.startswith("SLURM_"):
                monkeypatch.setenv(name, text)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(f"{text}\n")

    return lay_out


LIMIT, NONE_IN_V1 = 8 * 2**30, 9223372036854771712


@pytest.mark.parametrize(
    "settings",
    [
        {"own": "0::/", "memory.max": LIMIT},
        {"own": "0::/job/step", "job/memory.max": LIMIT, "job/step/memory.max": "max"},
        {"own": "4:memory:/docker/not-mounted\n0::/", "memory/memory.limit_in_bytes": LIMIT},
        {
            "own": "5:cpu,cpuacct:/other\n4:memory:/slurm/job:7",
            "memory/memory.limit_in_bytes": NONE_IN_V1,
            "memory/other/memory.limit_in_bytes": 1,
            "memory/slurm/job:7/memory.limit_in_bytes": LIMIT,
        },
        {"SLURM_MEM_PER_NODE": "8192"},
        {"SLURM_MEM_PER_CPU": "2048", "SLURM_CPUS_ON_NODE": "4"},
    ],
    ids=["container", "parent group", "version 1 container", "version 1 job", "--mem", "--mem-per-cpu"],
)
def test_the_limit_of_a_job_counts(machine, settings):
    machine(settings)
    assert memory.job_limit() == LIMIT
    memory.require_free(LIMIT / 8, "this", "")
    with pytest.raises(InputError, match="limit of this job"):
        memory.require_free(LIMIT, "this", "")


def test_a_job_with_the_whole_node_has_no_limit(machine):
    machine({"own": "0::/job", "job/memory.max": "max", "SLURM_MEM_PER_NODE": "0"})
    assert memory.job_limit() == math.inf


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_the_address_space_in_use_counts_against_ulimit(machine, monkeypatch):
    import resource

    limits = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + 10**9}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    memory.require_free(0.9e9, "this", "")
    with pytest.raises(InputError, match="ulimit"):
        memory.require_free(1.1e9, "this", "")


def test_a_failed_allocation_ends_with_a_message(porex, root, monkeypatch, tmp_path):
    monkeypatch.setattr("porex_fipy.solvers.simulation.solve", lambda *_, **__: bytearray(2**60))
    status, _, message = porex("run", root / "cases/filter.toml")
    assert status == 2 and "the memory ran out" in message and not list(tmp_path.iterdir())


def test_a_sweep_past_its_limits_is_refused_at_once(unit_column, monkeypatch):
    case = unit_column({"inlet": 1}, 1, output_every=1e-6)
    with pytest.raises(InputError, match="limit of 10,000"):
        sweep(case, {"flow.rate": range(1, 10**18)})
    monkeypatch.setattr(memory, "installed_memory", lambda: 1e11)  # the curves alone take 2.4e11 bytes
    with pytest.raises(InputError, match=r"a sweep of 10,000 curves .* Raise run.output_every"):
        sweep(case, {"flow.rate": "1:2:10000"})
