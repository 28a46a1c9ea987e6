"""Changes to the default configuration do what the package's guide says."""

import pytest

from harness import ENCRYPTION_KEY, SCOPES, Gateway, Only, default_config, key_of

PROVIDERS = {"web": {"type": "onlyid", "timeout": "5s"}, "chat": {"type": "imkit"}}


def test_sections_merge_and_none_removes():
    config = default_config(PROVIDERS, providers={"web": {"timeout": "1s"}, "chat": None})
    assert config["providers"] == {"web": {"type": "onlyid", "timeout": "1s"}}
    assert PROVIDERS["web"]["timeout"] == "5s"


def test_new_callers_and_redis_get_defaults():
    config = default_config({}, callers=Only(narrow={"fields": []}), redis={"url": "redis://h"})
    assert config["callers"] == {
        "narrow": {"key": key_of("narrow"), "scopes": SCOPES, "fields": []}}
    assert (config["redis"]["timeout"], config["encryption_keys"]) == ("5s", [ENCRYPTION_KEY])


def test_provider_without_base_url_is_never_started(tmp_path, monkeypatch):
    monkeypatch.setattr(Gateway, "start", lambda _: pytest.fail("it was started"))
    with pytest.raises(AssertionError, match="web would call the real vendor"):
        Gateway(tmp_path, default_config(PROVIDERS))
