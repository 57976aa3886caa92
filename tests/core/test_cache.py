import warnings

import pytest

import jaxmarriage as jm
from jaxmarriage.core import cache


def test_a_folder_that_cannot_be_used_costs_only_time(tmp_path):
    (tmp_path / "file").write_text("a file in the way")
    with cache.caching(None):
        with pytest.warns(UserWarning, match="Cannot write to"):
            assert jm.use_cache(tmp_path / "file" / "below") is None
        with pytest.raises(jm.InputError, match="folder = True"):
            jm.use_cache(True)
        with warnings.catch_warnings(action="error"):
            assert jm.use_cache(tmp_path / "new") == tmp_path / "new"
