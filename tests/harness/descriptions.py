"""Gateways and commands with one described provider, `crm`."""

import re

from .configuration import KEY, default_config, write_config
from .contract import ROOT
from .gateway import run_idmux


def yaml_blocks(page):
    """The YAML examples of a page of the manual."""
    return re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def config_of(provider, **changes):
    """A whole configuration. Unlike with start_gateway(), a None in `provider` stays a null."""
    return {**default_config({}, **changes), "providers": {"crm": provider}}


def with_callers(providers_text):
    """A whole configuration as text, in which the given text keeps its line numbers."""
    return (f"{providers_text}\nlisten: 127.0.0.1:0\n"
            f"callers: {{tests: {{key: {KEY}, scopes: [users:read, users:list, admin]}}}}\n")


def run_with(folder, provider, *arguments, **options):
    """Run a command on a provider's settings, or on the text of a `providers` section."""
    config = with_callers(provider) if isinstance(provider, str) else config_of(provider)
    return run_idmux(*arguments, "-c", write_config(folder / "idmux.yaml", config), **options)
