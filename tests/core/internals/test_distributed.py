"""What joining a cluster assumes of JAX. One process joins a cluster of itself, on loopback."""

import json
import os
import subprocess
import sys

import pytest

import jaxmarriage as jm
from jaxmarriage.cli.launch import _free_port
from jaxmarriage.core.internals.distributed import bind_collectives
from tests.conftest import ROOT

JOIN = """
import json, sys, jax, jaxmarriage as jm
from jax._src import xla_bridge
from jaxlib import _jax
calls = {}
def spy(module, name):
    real = getattr(module, name)
    def called(*arguments, **options):
        calls[name] = [type(argument).__name__ for argument in arguments], options
        return real(*arguments, **options)
    setattr(module, name, called)
spy(_jax, "make_gloo_tcp_collectives")
spy(xla_bridge, "make_cpu_client")
jm.join_cluster(coordinator_address=sys.argv[1], num_processes=1, cluster_detection_method="slurm")
jm.use_cpu_devices(2)
found = {"devices": jax.device_count(), "cards": jax.config.values["jax_cuda_visible_devices"]}
print(json.dumps(calls | found))
"""


@pytest.fixture(scope="module")
def joined():
    step = {"JOB_ID": "1", "STEP_NODELIST": "127.0.0.1", "NTASKS": "1", "PROCID": "0"}
    step |= {"LOCALID": "0", "STEP_NUM_TASKS": "2", "STEP_TASKS_PER_NODE": "1(x2)"}
    child = subprocess.run(
        [sys.executable, "-c", JOIN, f"127.0.0.1:{_free_port()}"],
        cwd=ROOT,
        env=os.environ | {f"SLURM_{name}": value for name, value in step.items()},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert child.returncode == 0, child.stderr
    return json.loads(child.stdout.splitlines()[-1])


def test_gloo_takes_the_global_states_client_and_a_hostname(joined):
    expected = [["DistributedRuntimeClient"], {"hostname": "127.0.0.1"}]
    assert joined["make_gloo_tcp_collectives"] == expected


def test_the_cpu_client_takes_our_collectives_and_reads_the_device_count_late(joined):
    assert (joined["make_cpu_client"], joined["devices"]) == ([["CpuCollectives"], {}], 2)


def test_an_empty_list_of_cards_stops_jax_from_choosing_one(joined):
    assert joined["cards"] == "all"


def test_a_jax_without_these_is_refused_and_never_left_listening(monkeypatch):
    monkeypatch.delattr("jaxlib._jax.make_gloo_tcp_collectives")
    with pytest.raises(jm.InputError, match=r"cannot be kept to 127\.0\.0\.1"):
        bind_collectives("127.0.0.1")
