import json
import os
import zipfile

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxmarriage as jm
from tests.toys import Couple, Market, Spouse


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["description.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**members, "description.json": json.dumps(document)}.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Couple.preset("long", scheme="paper"),
        lambda: Market().solve(),
        lambda: jm.Scenarios(Market(), entry=[0.1, 0.2]).solve(),
        lambda: jm.sweep(Market(), entry=[0.1, 0.2]),
    ],
)
def test_what_is_saved_opens_equal(make, tmp_path):
    thing = make()
    thing.save(tmp_path / "thing")
    assert eqx.tree_equal(jm.load(tmp_path / "thing", Couple, Spouse, Market), thing)


def test_a_users_class_must_be_passed_in(tmp_path):
    Couple().save(tmp_path / "model")
    with pytest.raises(jm.StorageError, match=r"jm.load\(path, Couple\)"):
        jm.load(tmp_path / "model")
    assert jm.load(tmp_path / "model", Couple()).wife.patience == 0.9


def test_a_field_added_since_takes_its_default_with_a_warning(tmp_path):
    Market(entry=0.1).save(tmp_path / "model")
    rewrite(tmp_path / "model", lambda d: d["content"]["fields"].pop("crowding"))
    with pytest.warns(jm.ModelWarning, match="before Market had crowding"):
        assert eqx.tree_equal(jm.load(tmp_path / "model", Market), Market(entry=0.1))


@pytest.mark.filterwarnings("error")
def test_a_field_that_says_what_it_was_formerly_changes_no_file_or_checkpoint(tmp_path):
    class Rates(jm.Model):
        rate: jax.Array = jm.parameter(0.5)

        def labels(self):
            return {"sex": ("men", "women")}

        def moments(self):
            return {"square": self.rate**2}

    targets, run = jm.Targets({"square": 4.0}), {"free": ["rate"], "checkpoint": tmp_path / "run"}
    Rates().save(tmp_path / "model")
    with pytest.warns(jm.ModelWarning, match="max_evaluations"):
        jm.estimate(Rates(), targets, max_evaluations=3, **run)

    class Rates(Rates):
        tax: jax.Array = jm.parameter(0.3, axes=("sex",), formerly=0.0)
        scheme: str = jm.setting("new", formerly="old")

    opened = jm.load(tmp_path / "model", Rates)
    assert eqx.tree_equal(opened, Rates(tax=[0.0, 0.0], scheme="old"))
    with pytest.raises(jm.StorageError, match="differs in its model"):
        jm.estimate(opened.replace({"tax[sex=men]": 0.1}), targets, **run)
    assert jm.estimate(opened, targets, **run).estimates["rate"] == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=99), "Upgrade"),
        (lambda d: d["content"].update({"class": {"room": "core", "name": "os"}}), "lacks"),
        (lambda d: d.update(content={"function": {"room": "core", "name": "save"}}), "damaged"),
        (lambda d: d.pop("content"), "damaged"),
    ],
)
def test_foreign_files_are_refused(change, message, tmp_path):
    Market().save(tmp_path / "model")
    rewrite(tmp_path / "model", change)
    with pytest.raises(jm.StorageError, match=message):
        jm.load(tmp_path / "model", Market)


def test_a_changed_byte_is_noticed(tmp_path):
    Market(entry=0.125).save(tmp_path / "model")
    content = (tmp_path / "model").read_bytes()
    old, new = np.float64(0.125).tobytes(), np.float64(0.25).tobytes()
    (tmp_path / "model").write_bytes(content.replace(old, new))
    with pytest.raises(jm.StorageError, match="damaged"):
        jm.load(tmp_path / "model", Market)


def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch):
    Market(entry=0.1).save(tmp_path / "model")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jm.StorageError, match="No space left"):
        Market(entry=0.3).save(tmp_path / "model")
    assert os.listdir(tmp_path) == ["model"]
    assert jm.load(tmp_path / "model", Market).entry == 0.1
