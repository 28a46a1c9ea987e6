"""`idmux check`: mistakes, files as people save them, the example, and the manual."""

import base64
import codecs
import json
import re

import pytest
import yaml

from harness import (
    ENCRYPTION_KEY, KEY, ROOT, assert_ok, assert_problem, default_config, new_encryption_key,
    run_idmux, user_path, write_config)
from sandbox import keys

SECRET = "marker0secret"
GOOD = f"""\
workers: 2
callers:
  orders:
    key: {KEY}
    scopes: [users:read]
providers:
  web:
    type: onlyid
    base_url: http://127.0.0.1:9
    client_id: 007
    client_secret: {SECRET}
"""
MANUAL = (ROOT / "docs/configuration.md").read_text()


@pytest.fixture
def check(tmp_path):
    def run(config, **options):
        write_config(tmp_path / "idmux.yaml", config)
        return run_idmux("check", "-c", "idmux.yaml", cwd=tmp_path, **options)

    return run


def edited(old, new):
    assert old in GOOD
    return GOOD.replace(old, new)


def test_the_command_line():
    first, second = (run_idmux("keygen").stdout for _ in range(2))
    assert first != second and len(base64.b64decode(first)) == 32
    assert re.fullmatch(r"idmux \d+\.\d+\.\d+\n", run_idmux("--version").stdout)
    for option in re.findall(r"--\w+", run_idmux("--help").stdout):
        assert option in MANUAL
    for arguments, naming in (([], "command"), (["chek"], "chek"), (["check", "-c"], "-c"),
                              (["check", "a.yaml"], "after -c"), (["check", "--fast"], "--fast"),
                              (["keygen", "--probe"], "--probe")):
        done = run_idmux(*arguments)
        assert done.returncode == 2 and naming in done.stderr
    for command in ("check", "serve"):
        done = run_idmux(command, "-c", "/absent.yaml")
        assert done.returncode == 1 and "/absent.yaml: cannot be read" in done.stderr


def test_a_mistake_is_named_with_its_line_key_and_fix(check, tmp_path):
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "lines").write_text(f"{SECRET}\n{SECRET}\n")
    files, other = keys.certificate(), keys.certificate("expired")
    redis = "redis: {url: 'redis://127.0.0.1'}\n"
    secret, orders, web = "11: providers.web.client_secret", "callers.orders", "providers.web"

    for text, place, advice in (
            (edited("workers", "wokers"), "1: wokers", 'did you mean "workers"'),
            (edited("client_id", "clientId"), f"10: {web}.clientId", '"client_id"'),
            (edited("onlyid", "onlyd"), f"8: {web}.type", '"onlyid"'),
            (edited("users:read", "user:read"), f"5: {orders}.scopes", '"users:read"'),
            (edited("[users:read]", "[admin]\n    fields: [mail]"), f"6: {orders}.fields", "email"),
            (edited("[users:read]", "[]\n    providers: wbe"), f"6: {orders}.providers", '"web"'),
            (edited("[users:read]", "[]\n    fields:"), f"6: {orders}.fields", "no value"),
            (edited("[users:read]", "[]\n    rate_limit: 5"), f"6: {orders}.rate_limit", "500/s"),
            (edited("    client_id: 007\n", ""), f"7: {web}.client_id", "missing"),
            (edited(KEY, SECRET), f"4: {orders}.key", "idmux keygen"),
            (edited(KEY, "k" * 31), f"4: {orders}.key", "32"),
            (edited(KEY, f"{KEY} {SECRET}"), f"4: {orders}.key", "without spaces"),
            (edited("providers:", f"  b: {{key: {KEY}, scopes: []}}\nproviders:"),
             "6: callers.b.key", '"orders"'),
            (edited("  web:", "  'a:b':"), "7: providers.a:b", "letters"),
            (edited("127.0.0.1:9", "vendor.invalid"), f"9: {web}.base_url", "allow_http"),
            (edited("127.0.0.1", f"me:{SECRET}@127.0.0.1"), f"9: {web}.base_url", "password"),
            (edited(SECRET, "${env:IDMUX_UNSET}"), secret, "IDMUX_UNSET is not set"),
            (edited(SECRET, "${file:absent}"), secret, "absent: No such file"),
            (edited(SECRET, "${file:empty}"), secret, "empty"),
            (edited(SECRET, "${file:lines}"), secret, "one line"),
            (edited(SECRET, f"${{{SECRET}}}"), secret, "${env:NAME}"),
            (edited(SECRET, f"!vault {SECRET}"), secret, "tag"),
            (edited(SECRET, f"[{SECRET}]"), secret, "one value"),
            (edited(SECRET, f'"{SECRET}\\0"'), secret, "NUL"),
            (edited(SECRET, f"*{SECRET}"), "11", "quote a value"),
            (edited("workers: 2", "workers: 0"), "1: workers", "1 to 256"),
            (edited("onlyid", "${env:MISPLACED}"), f"8: {web}.type", "unknown value"),
            (edited("    type", "\ttype"), "8", "spaces, not tabs"),
            (f"```yaml\n{GOOD}```\n", "1", "remove the ```"),
            ('{\n  // Two.\n  "workers": 2,\n  "log": {}\n}', "3", "not //"),
            (GOOD + "workers: 3", "12: workers", "line 1"),
            (GOOD + "---\nworkers: 3", "13", "only one"),
            (GOOD + "    <<: {timeout: 1s}", f"12: {web}", "<<"),
            (GOOD + "listen: 8080", "12: listen", "127.0.0.1:8080"),
            (GOOD + "cache: {profile_ttl: 300}", "12: cache.profile_ttl", "unit"),
            (GOOD + "limits: {connections: 1.000}", "12: limits.connections", "whole number"),
            (GOOD + "log: {access: maybe}", "12: log.access", "true or false"),
            (GOOD + redis, "1: encryption_keys", "idmux keygen"),
            (GOOD + f"encryption_keys: [{SECRET}]", "12: encryption_keys", "32 bytes"),
            (GOOD + f"encryption_keys: {[ENCRYPTION_KEY] * 2}", "12: encryption_keys", "twice"),
            (GOOD + f"redis: {{url: 'http://:{SECRET}@h'}}", "12: redis.url", "redis://"),
            (GOOD + f"redis: {{password:{SECRET}}}", "12: redis", "space missing"),
            (GOOD + f"redis: {{password {SECRET}}}", "12: redis", "unquoted"),
            (GOOD + f"redis: {{password: a,{SECRET}}}", "12: redis", "unquoted"),
            (GOOD + f"tls: {{certificate: {files.certificate}, key: {other.key}}}",
             "12: tls.key", "matches the certificate"),
            (GOOD + f"tls: {{certificate: lines, key: {files.key}}}", "12: tls.certificate", "PEM"),
            (GOOD + f"tls: {{certificate: lines, key: '-----BEGIN {SECRET}'}}", "12: tls.key",
             "path of a file"),
            (GOOD.encode() + "# 订单".encode("gbk"), "12", "save the file as UTF-8"),
            ("", "1: callers", "missing")):
        done = check(text, env={"MISPLACED": SECRET})
        said = [line for line in done.stderr.splitlines()
                if line.startswith(f"idmux.yaml:{place}: ")]
        assert done.returncode == 1 and said and advice in said[0], (place, advice, done.stderr)
        for hidden in (SECRET, KEY, ENCRYPTION_KEY):
            assert hidden not in done.stdout + done.stderr


def test_all_mistakes_are_reported_at_once(check):
    done = check(edited(KEY, "short").replace("onlyid", "other") + "cache: {memory: lots}")
    assert sorted(re.findall(r"^idmux.yaml:(\d+)", done.stderr, re.MULTILINE)) == ["12", "4", "8"]


def test_files_as_people_save_them_mean_the_same(start_gateway, sandbox, tmp_path):
    web = sandbox.web
    web.client_id, web.client_secret = "0020167268738747747740", "密钥é"
    config = default_config({"web": web.settings(timeout="1.5s")},
                            callers={"tests": {"fields": ["nickname"]}}, limits={"body": 2048})
    text = yaml.dump(config, allow_unicode=True).replace(f"'{web.client_id}'", web.client_id)
    gateway = start_gateway(config)

    def assert_same(saved):
        gateway.reload(saved)
        assert len(assert_ok(gateway.api.get(user_path("web", web.add_user())))) == 4
        assert_problem(gateway.api.post("/users/batch", body=" " * 2049), 413, "too_large")

    for clean in (text, json.dumps(config, indent="\t", ensure_ascii=False)):
        for saved in (clean, clean.encode("utf-8-sig"), clean.encode("utf-16"),
                      codecs.BOM_UTF16_BE + clean.encode("utf-16-be"), clean.encode("utf-16-le"),
                      clean.replace("\n", "\r\n").encode("utf-16"), clean.replace("\n", "\r\n"),
                      clean.replace("\n", "\r"), clean.replace("\n", "  \n\n"), clean.strip(),
                      clean.replace(" ", "\N{NO-BREAK SPACE}"), clean.replace("2048", '" 2048 "'),
                      clean.replace("2048", '"2 KiB"').replace("true", '"True"')):
            assert_same(saved)
    assert_same(json.dumps(config, separators=(",", ":")).replace("/", "\\/"))
    assert_same(f"---\n{text}...\n")

    for number, saved in enumerate((
            f"{web.client_secret}\n".encode(), f" {web.client_secret} \r\n".encode("utf-8-sig"),
            f"{web.client_secret}\r\n".encode("utf-16"))):
        (tmp_path / f"secret{number}").write_bytes(saved)
        assert_same(text.replace(web.client_secret, f"${{file:../secret{number}}}"))


def test_references(start_gateway, sandbox):
    literal = "a${env:NOT_READ}#b"
    gateway = start_gateway(env={"PORT": str(sandbox.web.port), "SECRET": literal, "KEY": KEY})
    sandbox.web.client_secret = literal
    for secret in ("${env:SECRET}", "'a$${env:NOT_READ}#b'"):
        gateway.reload(f"""
            callers: {{tests: {{key: ${{env:KEY}}, scopes: users:read}}}}
            providers:
              web: {{type: onlyid, base_url: "http://127.0.0.1:${{env:PORT}}",
                    client_id: {sandbox.web.client_id}, client_secret: {secret}}}""")
        assert_ok(gateway.api.get(user_path("web", sandbox.web.add_user())))


def test_the_production_example_passes_as_it_is_and_uncommented(check, tmp_path):
    example = (ROOT / "conf/idmux.yaml").read_text()
    files, key = keys.certificate(), keys.rsa_key("merchant")
    contents = {"wallet-private-key": keys.private_text(key),
                "wallet-public-key": keys.public_text(key)}
    for name in re.findall(r"/etc/idmux/secrets/([\w.-]+)", example):
        if source := {"tls.crt": files.certificate, "tls.key": files.key,
                      "clients.crt": files.ca}.get(name):
            (tmp_path / name).symlink_to(source)
        else:
            (tmp_path / name).write_text(contents.get(name) or new_encryption_key())

    example = example.replace("/etc/idmux/secrets/", "")
    assert "callers: orders\nproviders: web (onlyid)\n" in check(example).stdout
    done = check(re.sub(r"(?m)^( *)# (?= *[a-z_]+:( |$))", r"\1", example))
    assert "prometheus" in done.stdout and "wallet (alipay)" in done.stdout, done.stderr


def test_the_manual_has_every_setting_and_default(check):
    documented = dict(re.findall(r"(?m)^\| `([\w.]+)` \| (.*?) \|", MANUAL.split("## Settings")[1]))
    stranger = {"zzzzzzzzzzzz": 1}

    def known_in(config, place=""):
        """The binary lists a section's keys when it meets one that is like none of them."""
        listed = re.search(rf" {place}z+: .*\(known: (.*)\)", check(config).stderr)
        return set(listed[1].split(", "))

    found = known_in(stranger)
    for section in ("tls", "log", "limits", "cache", "redis", "redis.sentinel", "redis.cluster",
                    "callers.NAME"):
        config = stranger
        for step in reversed(section.split(".")):
            config = {step: config}
        found |= {f"{section}.{name}" for name in known_in(config, f"{section}.")}
        found -= {section, section.split(".")[0]}
    one, other = (known_in({"providers": {"NAME": {"type": kind, **stranger}}}, "providers.NAME.")
                  for kind in ("onlyid", "imkit"))
    found |= {f"providers.NAME.{name}" for name in one & other}
    assert documented.keys() == found - {"providers"}

    tables = "".join(path.read_text() for path in (ROOT / "gateway/config").glob("*.c"))
    defaults = re.findall(r'(\w+), SETTING_\w+\),\s+\.fallback = "(.*?)"', tables)
    assert len(defaults) == tables.count(".fallback =")
    assert sorted(defaults) == sorted((name.split(".")[-1], default.strip("`"))
                                      for name, default in documented.items() if default[0] == "`")

    types = re.search(r"give one of (.*)", check({"providers": {"a": {"b": 1}}}).stderr)[1]
    assert all(f"`{name}`" in MANUAL for name in types.split(", "))
    least = re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1]
    assert check(least, env={"ORDERS_KEY": KEY, "WEB_SECRET": SECRET}).returncode == 0
