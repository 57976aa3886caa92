"""A stored class can move to another room, and no two in a room share a name."""

import collections
import dataclasses
import importlib
import json
import pkgutil
import shutil
import zipfile

import pytest

import jaxmarriage as jm
from jaxmarriage.core import registry
from jaxmarriage.core.storage import aliases, archive
from tests.promises import record
from tests.promises.test_stored_files import load

FOLDER = record.STORED / "format_1"
FILES = sorted(FOLDER.glob("*.npz"))


def stored_names():
    found = set()

    def note(entry):
        if entry.get("room"):
            found.add((entry["room"], entry["name"]))
        return entry

    for path in FILES:
        with zipfile.ZipFile(path) as file:
            json.loads(file.read("description.json"), object_hook=note)
    return found


@pytest.fixture
def move_everything(monkeypatch):
    """Move each class and function of the stored examples to `numerics`, under a new name."""
    known = {then: registry.find(*aliases.MOVED.get(then, then)) for then in stored_names()}
    before = [(thing, thing.__module__, thing.__name__) for thing in known.values()]

    def move():
        for then, thing in known.items():
            thing.__module__ = "jaxmarriage.numerics"
            thing.__name__ = "_".join(then).replace(".", "_")
            monkeypatch.setattr(jm.numerics, thing.__name__, thing, raising=False)
        return {then: ("numerics", thing.__name__) for then, thing in known.items()}

    yield move
    for thing, module, name in before:
        thing.__module__, thing.__name__ = module, name


def test_the_stored_examples_open_and_keep_their_digests(move_everything, monkeypatch):
    before = [archive.digests(load(path)) for path in FILES]
    table = move_everything()
    with pytest.raises(jm.StorageError, match="this release lacks"):
        load(FOLDER / "fit.npz")
    monkeypatch.setattr(aliases, "MOVED", table)
    assert [archive.digests(load(path)) for path in FILES] == before


def test_the_stored_checkpoint_resumes(move_everything, monkeypatch, tmp_path):
    monkeypatch.setattr(aliases, "MOVED", move_everything())
    assert record.estimate(
        FOLDER, checkpoint=shutil.copytree(FOLDER / "checkpoint", tmp_path / "c")
    ).converged


def test_every_alias_leads_to_something():
    assert all(
        registry.find(*aliases.MOVED.get(then, then)) for then in {*aliases.MOVED, *stored_names()}
    )
    assert len(set(aliases.MOVED.values())) == len(aliases.MOVED)


def test_no_two_classes_that_can_be_stored_share_a_name_in_a_room():
    homes = collections.defaultdict(set)
    for file in pkgutil.walk_packages(jm.__path__, "jaxmarriage."):
        if not file.name.endswith("__main__"):
            for thing in vars(importlib.import_module(file.name)).values():
                fields = dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")
                if isinstance(thing, type) and fields and registry.room(thing):
                    homes[registry.room(thing), thing.__name__].add(thing.__module__)
    stored = stored_names()
    assert not {
        key: files
        for key, files in homes.items()
        if len(files) > 1 and (key in stored or not key[1].startswith("_"))
    }
