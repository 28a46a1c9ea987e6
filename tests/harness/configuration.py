"""The gateway's configuration as a dict: defaults, changes to them, and the file."""

import base64
import os

import yaml

SCOPES = ["users:read", "users:list", "users:write", "users:credentials", "sessions", "proxy",
          "admin", "sessions:manage"]


def key_of(caller):
    """The key of a caller that the configuration gives no other."""
    return f"key-of-{caller}-0123456789abcdef0123456789abcdef"


def new_encryption_key():
    return base64.b64encode(os.urandom(32)).decode()


KEY = key_of("tests")
ENCRYPTION_KEY = new_encryption_key()  # One for all, so that gateways on one Redis are replicas.


class Only(dict):
    """A section that replaces the old one instead of being merged into it."""


def merged(old, changes):
    """Sections are merged at every depth, and None removes a key.

    A vendor or a Redis stands for its settings(), and replaces the section.
    """
    result = dict(old)
    for name, value in changes.items():
        if hasattr(value, "settings"):
            value = Only(value.settings())
        if value is None:
            result.pop(name, None)
        elif isinstance(value, dict):
            keep = isinstance(old.get(name), dict) and not isinstance(value, Only)
            result[name] = merged(old[name] if keep else {}, value)
        else:
            result[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    return result


def changed(config, **changes):
    """merged(), with defaults for each caller and for Redis where they are new."""
    if callers := changes.get("callers"):
        old = () if isinstance(callers, Only) else config.get("callers", ())
        changes["callers"] = type(callers)({
            name: caller if caller is None or name in old
            else {"key": key_of(name), "scopes": SCOPES, **caller}
            for name, caller in callers.items()})
    if changes.get("redis") and "encryption_keys" not in config:
        changes.setdefault("encryption_keys", [ENCRYPTION_KEY])
    config = merged(config, changes)
    if changes.get("redis"):
        config["redis"].setdefault("timeout", "5s")  # The product's own suits no loaded machine.
    return config


def default_config(providers, /, **changes):
    base = {"listen": "127.0.0.1:0", "workers": 2, "log": {"access": True},
            "callers": {"tests": {"key": KEY, "scopes": SCOPES}}, "providers": providers}
    return changed(base, **changes)


class _Dumper(yaml.CSafeDumper):
    def ignore_aliases(self, _):
        return True


def write_config(path, config):
    """Replace the file in one step. `config` is a dict, or the file's own text or bytes."""
    if isinstance(config, dict):
        config = yaml.dump(config, Dumper=_Dumper, allow_unicode=True, sort_keys=False)
    partial = path.with_suffix(".partial")
    partial.write_bytes(config.encode() if isinstance(config, str) else config)
    partial.replace(path)
    return path
