"""Which GPUs each process takes, in imitations of what the schedulers set. No GPU is used."""

import os
import sys
import warnings
from types import SimpleNamespace

import jax
import pytest

import jaxmarriage as jm
from jaxmarriage.parallel import cards, cluster

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}


def slurm(rank, count):
    return {
        "SLURM_STEP_NUM_TASKS": str(2 * count),
        "SLURM_STEP_TASKS_PER_NODE": f"{count}(x2)",
        "SLURM_PROCID": str(rank),
        "SLURM_LOCALID": str(rank),
    }


def open_mpi(rank, count):
    values = {"SIZE": 2 * count, "RANK": rank, "LOCAL_SIZE": count, "LOCAL_RANK": rank}
    return slurm(0, 1) | {f"OMPI_COMM_WORLD_{name}": str(n) for name, n in values.items()}


def launcher(rank, count):
    return {
        "JAX_COORDINATOR_ADDRESS": "127.0.0.1:1",
        "JAXMARRIAGE_PROCESSES": str(count),
        "JAXMARRIAGE_LOCAL_PROCESSES": str(count),
        "JAXMARRIAGE_PROCESS": str(rank),
    }


@pytest.fixture
def join(monkeypatch, tmp_path):
    """Call `join_cluster` in an environment, with nothing connected and JAX's options untouched."""

    def join(environment, **options):
        given, settings, variables = {}, {}, {"PATH": str(tmp_path), **environment}
        with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            patch.setattr(os, "environ", variables)
            patch.setattr(sys, "excepthook", sys.excepthook)
            patch.setattr(jax.config, "update", settings.__setitem__)
            patch.setattr(jax.distributed, "initialize", lambda **found: given.update(found))
            patch.setattr(cards, "chosen_platforms", lambda: variables.get("JAX_PLATFORMS", ""))
            patch.setattr(cluster, "bind_collectives", lambda _: None)
            patch.setattr(cluster, "_rank", None)
            jm.join_cluster(**options)
        return SimpleNamespace(
            given=given,
            cards=given.get("local_device_ids"),
            visible=settings.get("jax_cuda_visible_devices"),
            preallocate=variables.get(PREALLOCATE),
            warned=" ".join(str(warning.message) for warning in caught),
        )

    return join


@pytest.mark.parametrize("starter", [slurm, open_mpi, launcher])
@pytest.mark.parametrize(
    ("shares", "preallocate", "warned"),
    [
        ([[0, 1], [2, 3]], None, ""),
        ([[0], [1], [2], [3]], None, ""),
        ([[0], [1], [2]], None, "leaves 1 idle"),
        ([[0], [1], [2], [3], [0], [1]], "false", "at most 4"),
    ],
)
def test_processes_that_see_all_the_cards_share_them(join, starter, shares, preallocate, warned):
    for rank, share in enumerate(shares):
        joined = join(starter(rank, len(shares)) | FOUR)
        assert (joined.cards, joined.preallocate) == (share, preallocate)
        assert joined.given["process_id"] == rank
        assert warned in joined.warned if warned else not joined.warned


@pytest.mark.parametrize(("starter", "method"), [(slurm, "slurm"), (open_mpi, "ompi")])
def test_a_nodes_only_task_is_not_kept_to_one_card(join, starter, method):
    joined = join(starter(0, 1) | FOUR)
    assert (joined.cards, joined.visible, joined.preallocate) == ([], None, None)
    assert joined.given["cluster_detection_method"] == method


@pytest.mark.parametrize(
    ("visible", "binding", "expected"),
    [
        ("3", {"SLURM_GPUS_PER_TASK": "1"}, [0]),
        ("0,1", {"SLURM_GPUS_PER_TASK": "a100:2"}, [0, 1]),
        ("0,1", {"SLURM_TRES_PER_TASK": "cpu=8,gres/gpu:a100=2"}, [0, 1]),
        ("0,1", {"SLURM_TRES_BIND": "gres/gpu:verbose,per_task:2"}, [0, 1]),
        ("6,7", {"SLURM_GPUS_ON_NODE": "8"}, [0, 1]),
        ("2,3", {"SLURM_GPUS_ON_NODE": "4"}, [1]),  # two tasks to each pair of cards
        ("GPU-8932f937", {}, [0]),
        ("0,1,2,3", {"SLURM_GPUS_PER_TASK": "1"}, [3]),  # --gpu-bind=none
        ("0,1,2,3", {"SLURM_TRES_PER_TASK": "cpu=8"}, [3]),
        ("NoDevFiles", {}, []),
    ],
)
def test_the_last_of_four_tasks_takes_only_cards_that_it_sees(join, visible, binding, expected):
    joined = join(slurm(3, 4) | binding | {"CUDA_VISIBLE_DEVICES": visible})
    assert (joined.cards, joined.warned) == (expected, "")


def test_nodes_with_fewer_tasks_give_each_as_many_cards_as_the_rest(join):
    assert join(slurm(0, 1) | FOUR | {"SLURM_STEP_TASKS_PER_NODE": "2(x3),1"}).cards == [0, 1]


def test_the_driver_counts_the_cards_if_no_variable_does(join, tmp_path):
    assert join(launcher(1, 2)).cards == [1]
    tool = tmp_path / "nvidia-smi"
    tool.write_text("#!/bin/sh\nfor n in 0 1 2 3; do echo GPU $n: NVIDIA H100; done\n")
    tool.chmod(0o700)
    assert join(launcher(1, 2)).cards == [2, 3]


def test_the_users_own_cards_are_kept(join):
    assert join(slurm(1, 2) | FOUR, local_device_ids=0).cards == [0]
    assert join(launcher(1, 2) | FOUR, local_device_ids=[0, 3]).cards == [0, 3]
    assert join(slurm(1, 2) | FOUR | {"JAX_LOCAL_DEVICE_IDS": "0,3"}).cards == [0, 3]
    assert join(launcher(0, 2) | FOUR | {"JAX_LOCAL_DEVICE_IDS": "2,3"}).cards == [2]
    with pytest.raises(jm.InputError, match="JAX_LOCAL_DEVICE_IDS = 'first'"):
        join({"JAX_LOCAL_DEVICE_IDS": "first"})


def test_the_users_own_memory_settings_are_kept(join):
    crowded = launcher(1, 2) | {"CUDA_VISIBLE_DEVICES": "0"}
    assert join(crowded).preallocate == "false"
    assert join(crowded | {PREALLOCATE: "true"}).preallocate == "true"
    assert join(crowded | {"XLA_PYTHON_CLIENT_MEM_FRACTION": ".4"}).preallocate is None


@pytest.mark.parametrize(("count", "card", "preallocate"), [(2, "2,3", None), (8, "1", "false")])
def test_separate_jobs_in_one_step_share_the_cards(join, count, card, preallocate):
    alone = join(slurm(1, count) | FOUR | {"JAXMARRIAGE_PROCESSES": "1"})
    assert (alone.given, alone.warned) == ({}, "")
    assert (alone.visible, alone.preallocate) == (card, preallocate)


def test_a_lone_process_and_one_kept_to_the_cpu_are_left_alone(join):
    batch_script = {"SLURM_NTASKS": "4", "SLURM_LOCALID": "0"}
    for environment in (batch_script, slurm(5, 8) | {"JAX_PLATFORMS": "cpu"}):
        joined = join(environment | FOUR)
        assert (joined.visible, joined.preallocate, joined.warned) == (None, None, "")
