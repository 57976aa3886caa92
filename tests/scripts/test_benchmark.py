from types import SimpleNamespace

import pytest

from benchmarks import PLATFORM_VARIABLE, Benchmark, hold_to_one_core
from benchmarks.__main__ import main
from benchmarks._machine import describe
from benchmarks._measure import Measurement, covered, peak_device_gb
from benchmarks._table import Row

TOY = """
from benchmarks import Benchmark, Work

def compiled():
    import jax
    double = jax.jit(lambda x: 2 * x)
    return Work(lambda: double(2.0), check=lambda result: f"result {result}")

def kept():
    import os
    import jax.monitoring
    from jaxmarriage.core import compiled
    from jaxmarriage.numerics.special.distributions import normal_density

    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))

    def check(result):
        with open(os.environ["TOY_LOG"], "a") as log:
            print(int("/jax/compilation_cache/cache_hits" in events), file=log)
        return ""

    return Work(lambda: compiled(normal_density, 0.5), check=check)

def plain():
    return Work(lambda: bytes(range(256)) * 10, scale=1e9, note="scaled up")

BENCHMARKS = [
    Benchmark("fails", lambda: lambda: 1 / 0),
    Benchmark("double", compiled, plain, memory_gb=1e-3),
    Benchmark("long", plain, slow=True),
    Benchmark("unwanted", plain),
    Benchmark("kept", kept, startup_seconds=1e-3, slow=True),
]
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    package = tmp_path / "toy_benchmarks"
    package.mkdir()
    for name, text in {"__init__": "", "toy": TOY, "broken": "import no_such_module"}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    return package


def test_a_run_survives_broken_modules_and_benchmarks(package, tmp_path):
    output = tmp_path / "table.md"
    arguments = ["--budget", "0.01", "--output", str(output), "--skip", "unwanted"]
    assert main(arguments, package.name) == 1
    table = output.read_text()
    for text in ("cores", "result 4.0", "scaled up", "MISSED", "ZeroDivision", "no_such_module"):
        assert text in table
    assert "jaxlib" in table
    assert "toy/long" not in table
    assert "toy/unwanted" not in table
    row = next(line for line in table.splitlines() if line.startswith("| toy/double"))
    assert row.split("|")[4].strip(), "the compile time is recorded"
    assert main(["nothing-like-it"], package.name) == 2


@pytest.mark.slow
def test_start_up_is_timed_in_a_second_process_with_a_warm_cache(package, tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_LOG", str(log := tmp_path / "log"))
    output = tmp_path / "table.md"
    assert main(["kept", "--slow", "--budget", "0", "--output", str(output)], package.name) == 0
    assert log.read_text().split() == ["0", "1"]
    assert "start-up ≤ 0.001 s: MISSED" in output.read_text()


def test_an_absent_gpu_stops_the_run(package, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    assert main(["--platform", "gpu", "--output", str(tmp_path / "table.md")], package.name) == 2
    assert "jax[cuda13]" in capsys.readouterr().err
    assert not (tmp_path / "table.md").exists()


def test_a_gpu_is_judged_by_its_own_memory_and_never_pinned(monkeypatch):
    cards = [
        SimpleNamespace(
            device_kind="Card",
            client=SimpleNamespace(platform_version="cuda\n13"),
            memory_stats=lambda peak=peak: {"peak_bytes_in_use": peak, "bytes_limit": 60e9},
        )
        for peak in (0.2e9, 0.5e9)
    ]
    monkeypatch.setattr("jax.local_devices", lambda: cards)
    assert "2 × Card, with 60 GB each for JAX (cuda 13)" in describe(cards)
    measured = Measurement(1.0, 1.0, 0.0, 3.0, 1, "", peak_device_gb())
    row = Row("row", Benchmark("row", list, memory_gb=1), measured, None)
    assert row.targets() == {"memory ≤ 1 GB": True}
    assert "3.00 GB; 0.50 on GPU" in row.cells()

    pinned = []
    monkeypatch.setattr("os.sched_setaffinity", lambda *x: pinned.append(x), raising=False)
    monkeypatch.setenv(PLATFORM_VARIABLE, "gpu")
    hold_to_one_core()
    assert not pinned


def test_targets_are_judged_in_the_right_direction():
    def timed(seconds):
        return Measurement(seconds, seconds, compile_seconds=3.0, memory_gb=1.0, calls=1, note="")

    goals = {"speedup": 10, "cost": 0.5, "seconds": 1, "compile_seconds": 4, "memory_gb": 2}
    row = Row("row", Benchmark("row", list, list, **goals), timed(2.0), timed(10.0))
    assert list(row.targets().values()) == [False, True, False, True, True]
    assert "costs 0.20×" in row.cells()
    with pytest.raises(ValueError, match="no baseline"):
        Benchmark("row", list, speedup=2)


def test_nested_compile_spans_count_once():
    assert covered([(1, 2), (0, 4), (3, 5), (7, 8)]) == 6
