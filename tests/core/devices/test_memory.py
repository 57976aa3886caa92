"""The memory that a device may use, read from imitations of Linux's files."""

import math
import os
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

import jaxmarriage as jm
from jaxmarriage.core.devices import memory

CPU = SimpleNamespace(platform="cpu")
PHYSICAL = 4096 * 1000
SECOND = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n"
FIRST = "31 23 0:27 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
NO_LIMIT = "9223372036854771712"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 1000}.get)

    def available(groups, mounts, limits):
        files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
        for name, text in {
            "proc/self/cgroup": groups,
            "proc/self/mountinfo": mounts,
            **files,
        }.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return memory.available_bytes(CPU)

    return available


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"job/step/memory.max": "max", "job/memory.max": 700, "other/memory.max": 1}, 700),
        ({"job/step/memory.max": 300, "job/memory.max": 700}, 300),
        ({"memory.max": 500}, 500),
        ({"job/memory.max": 2 * PHYSICAL}, PHYSICAL),
        ({"job/step/memory.max/unreadable": 1, "job/memory.max": ""}, PHYSICAL),
    ],
)
def test_the_tightest_of_a_group_and_its_parents_binds(machine, limits, expected):
    assert machine("0::/job/step", SECOND, limits) == expected


def test_the_first_version_of_control_groups(machine):
    limits = {
        "memory/slurm/job/step/memory.limit_in_bytes": NO_LIMIT,
        "memory/slurm/job/memory.limit_in_bytes": 900,
        "memory/other/memory.limit_in_bytes": 1,
    }
    groups = "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step\n0::/"
    assert machine(groups, FIRST.format("/"), limits) == 900


def test_a_container_sees_its_own_group_at_the_top(machine):
    limits = {"memory/memory.limit_in_bytes": 800}
    assert machine("4:memory:/docker/abc", FIRST.format("/docker/abc"), limits) == 800


def test_other_systems(machine, monkeypatch):
    assert memory.available_bytes(CPU) == PHYSICAL
    assert machine("nonsense", "nonsense", {}) == PHYSICAL
    monkeypatch.delattr(os, "sysconf")
    assert memory.available_bytes(CPU) == math.inf


@pytest.mark.parametrize(("stats", "expected"), [({"bytes_limit": 6e10}, 6e10), (None, math.inf)])
def test_an_accelerator_is_not_bound_by_the_host(machine, stats, expected):
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    assert memory.available_bytes(card) == expected


def test_this_machine():
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert 1e8 < memory.available_bytes(jax.devices("cpu")[0]) <= physical


def test_a_solve_that_runs_out_of_memory_gets_a_remedy():
    class Vast(jm.Model):
        scale: jax.Array = jm.parameter(1.0)

        def solve(self, guess):
            table = jnp.sin(self.scale * jnp.arange(2.0**46))  # more than any address space
            return jm.Solution(jm.Status(table[-1] < 2), {"table": table})

    with pytest.raises(jm.InputError, match=r"out of memory .*Use fewer nodes") as caught:
        Vast().solve()
    assert isinstance(caught.value, jax.errors.JaxRuntimeError), "programs may catch JAX's error"
