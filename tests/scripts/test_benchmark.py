import pytest

from benchmarks import Benchmark
from benchmarks.__main__ import main
from benchmarks._measure import Measurement, covered
from benchmarks._table import Row

TOY = """
from benchmarks import Benchmark, Work

def compiled():
    import jax
    double = jax.jit(lambda x: 2 * x)
    return Work(lambda: double(2.0), check=lambda result: f"result {result}")

def plain():
    return Work(lambda: bytes(range(256)) * 10, scale=1e9, note="scaled up")

BENCHMARKS = [
    Benchmark("fails", lambda: lambda: 1 / 0),
    Benchmark("double", compiled, plain, memory_gb=1e-3),
    Benchmark("long", plain, slow=True),
]
"""


def test_a_run_survives_broken_modules_and_benchmarks(tmp_path, monkeypatch):
    package = tmp_path / "toy_benchmarks"
    package.mkdir()
    for name, text in {"__init__": "", "toy": TOY, "broken": "import no_such_module"}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    output = tmp_path / "table.md"

    assert main(["--budget", "0.01", "--output", str(output)], package.name) == 1
    table = output.read_text()
    for text in ("cores", "result 4.0", "scaled up", "MISSED", "ZeroDivision", "no_such_module"):
        assert text in table
    assert "toy/long" not in table
    row = next(line for line in table.splitlines() if line.startswith("| toy/double"))
    assert row.split("|")[4].strip(), "the compile time is recorded"
    assert main(["nothing-like-it"], package.name) == 2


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
