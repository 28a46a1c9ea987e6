"""/openapi.json in the hands of public tools, which tests/client/package.json pins."""

import json
import os
import shutil
import subprocess

import pytest

from harness import KEY, ROOT, assert_ok

CLIENT = ROOT / "tests/client"
TOOLS = CLIENT / "node_modules/.bin"
OFFLINE = {"REDOCLY_TELEMETRY": "off", "REDOCLY_SUPPRESS_UPDATE_NOTICE": "true"}


@pytest.fixture
def run(api, tmp_path):
    """Runs a command in a folder that holds the gateway's openapi.json; returns its output."""
    assert TOOLS.exists(), "run `npm ci --ignore-scripts` in tests/client"
    (tmp_path / "openapi.json").write_bytes(api.get("/openapi.json", key=None).body)

    def run_command(*command):
        done = subprocess.run(command, cwd=tmp_path, env={**os.environ, **OFFLINE}, text=True,
                              capture_output=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run_command


def test_the_document_passes_redocly_s_strict_rules(run):
    report = run(TOOLS / "redocly", "lint", "--config", CLIENT / "redocly.yaml", "--format", "json",
                 "openapi.json")
    assert json.loads(report)["totals"] == {"errors": 0, "warnings": 0, "ignored": 0}


def test_replies_may_gain_members(api):
    document = assert_ok(api.get("/openapi.json"))

    def reachable(node):
        if isinstance(node, dict):
            yield node
            if "$ref" in node:
                _, _, kind, name = node["$ref"].split("/")
                yield from reachable(document["components"][kind][name])
            node = [value for name, value in node.items() if name != "requestBody"]
        for child in node if isinstance(node, list) else ():
            yield from reachable(child)

    objects = [node for node in reachable(document["paths"]) if "properties" in node]
    assert document["components"]["schemas"]["User"] in objects
    assert not [node for node in objects if node.get("additionalProperties") is False]


def test_a_generated_client_reads_lists_and_patches(run, gateway, sandbox, tmp_path):
    user = sandbox.chat.add_user(_id="a/b c?青", nickname="Heron")
    everyone = [user, *sandbox.chat.add_users(4)]
    for name in ("main.ts", "package.json"):
        shutil.copy(CLIENT / name, tmp_path)
    (tmp_path / "node_modules").symlink_to(CLIENT / "node_modules")

    run(TOOLS / "openapi-typescript", "openapi.json", "--output", "schema.d.ts")
    run(TOOLS / "tsc", "--strict", "--skipDefaultLibCheck", "--module", "nodenext",
        "--target", "es2022", "main.ts")
    seen = json.loads(run("node", "--input-type=module", "--eval", """
        import {run} from "./main.js";
        console.log(JSON.stringify(await run(...process.argv.slice(1))));
    """, gateway.url, KEY, f"chat:{user.subject}"))

    assert sorted(seen.pop("listed")) == sorted(each.subject for each in everyone)
    assert seen == {"read": "Heron", "patched": "Marlow", "missing": "user_not_found"}
    assert sandbox.chat.users[user.subject]["nickname"] == "Marlow"
