import os

import pytest

from jaxmarriage.core.devices import flags


def test_this_xla_takes_the_flags():
    assert flags._accepts(*(f"{flag}=86400" for flag in flags._PATIENCE))


@pytest.mark.slow
def test_an_unknown_flag_is_found_out():
    assert not flags._accepts("--xla_cpu_no_such_flag=1")


def test_a_newer_xla_gets_only_the_flags_that_it_knows(monkeypatch):
    own, dropped, kept = flags._PATIENCE
    monkeypatch.setattr(flags, "_CHECKED_UP_TO", (0, 0, 0))
    monkeypatch.setattr(flags, "_accepts", lambda *tried: f"{dropped}=86400" not in tried)
    monkeypatch.setenv("XLA_FLAGS", f"{own}=5")
    flags.wait_patiently()
    assert os.environ["XLA_FLAGS"] == f"{own}=5 {kept}=86400"
