import time
import warnings
import zlib

import jax
import numpy as np
import pytest

import jaxmarriage as jm
from jaxmarriage.cli.cache import compilation_cached
from jaxmarriage.core.storage import cache, cache_repair


def test_a_folder_that_cannot_be_used_costs_only_time(tmp_path):
    (tmp_path / "file").write_text("a file in the way")
    with cache.caching(None):
        with pytest.warns(UserWarning, match="Cannot write to"):
            assert jm.use_cache(tmp_path / "file" / "below") is None
        with pytest.raises(jm.InputError, match="folder = True"):
            jm.use_cache(True)
        with warnings.catch_warnings(action="error"):
            assert jm.use_cache(tmp_path / "new") == tmp_path / "new"


def run(folder):
    """Call a function that this process has not compiled, and count what the cache did."""
    two = jax.device_put(np.array([2.0]))
    with compilation_cached(folder) as counts, warnings.catch_warnings(action="ignore"):
        assert jax.jit(lambda x: 3 * x + 1)(two).tolist() == [7]
    return counts["compiled"], counts["reused"]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-99] + bytes(99), lambda b: b"junk"],
    ids=["truncated", "empty", "zeroed", "replaced"],
)
def test_a_damaged_entry_is_compiled_once_more(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(cache_repair, "_SECONDS_TO_WRITE", 0)
    assert run(tmp_path) == (1, 0)
    (entry,) = tmp_path.glob("*-cache")
    cache_repair.repair(tmp_path)
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(tmp_path), run(tmp_path)] == [(1, 0), (0, 1)]


def test_jaxs_entries_are_seen_to_be_whole_and_a_warm_start_checks_none(tmp_path, monkeypatch):
    run(tmp_path)
    cache_repair.repair(tmp_path)
    monkeypatch.setattr(cache, "repair", pytest.fail)
    assert run(tmp_path) == (0, 1)


def test_only_entries_that_changed_are_read_again(tmp_path):
    for name in ("old-cache", "new-cache"):
        time.sleep(0.02)
        (tmp_path / name).write_bytes(zlib.compress(b"program"))
    cache_repair.repair(tmp_path)
    assert [path.name for _, path in cache_repair._unchecked(tmp_path)] == ["new-cache"]


def test_an_entry_being_written_and_other_files_are_left(tmp_path, monkeypatch):
    content, entry = zlib.compress(b"program"), tmp_path / "growing-cache"
    entry.write_bytes(content[:4])
    (tmp_path / "notes").write_text("mine")
    monkeypatch.setattr(time, "sleep", lambda _: entry.write_bytes(content[:8]))
    cache_repair.repair(tmp_path)
    assert entry.exists()
    cache_repair.repair(tmp_path / "absent")
    monkeypatch.setattr(time, "sleep", lambda _: None)  # Its writer has died.
    cache_repair.repair(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [".checked", "notes"]
