"""Descriptions as people write them: files, settings, overrides, mistakes, and the commands."""

import json
import re
import shlex

import jsonschema
import pytest
import yaml

from harness import KEY, ROOT, assert_ok, run_idmux, wait_until, write_config
from harness.descriptions import config_of, run_with, yaml_blocks
from sandbox import faults
from sandbox.directories.auth0 import Auth0
from sandbox.directories.okta import Okta

CATALOG = sorted((ROOT / "adapters/catalog").glob("*.yaml"))
SCHEMA = json.loads((ROOT / "conf/description.schema.json").read_text())

FILE = """\
settings:
  folder: {default: people}
  api_key: {secret: true}
  team: {optional: true}
auth:
  headers: {X-Api-Key: "{api_key}"}
read: {path: "/api/{folder}/{subject}", query: {team: "{team}"}, at: data}
list: {path: /api/people, at: data, filters: {email: {mail: "{value}"}}}
update: {path: "/api/people/{subject}", fields: {email: contact.mail}}
user:
  subject: id
  email: contact.mail
  nickname: {from: handle, prefix: "@"}
"""


def test_a_file_with_settings_overrides_and_reloads(start_gateway, crm, tmp_path):
    file = write_config(tmp_path / "crm.yaml", FILE)
    shared = {"type": "rest", "description": "../crm.yaml", "base_url": crm.origin,
              "api_key": crm.api_key}
    config = config_of(shared)
    config["providers"]["own"] = {**shared, "team": "a&b", "user": {
        "email": None, "nickname": {"from": "state"}, "attributes.plan": "billing.plan"}}
    api = start_gateway(config).api
    user = crm.add_user(handle="heron")

    assert assert_ok(api.get("/users/crm:1"))["nickname"] == "@heron"
    assert assert_ok(api.get("/users/own:1")) == {
        "id": "own:1", "provider": "own", "subject": "1", "nickname": "ok",
        "attributes": {"plan": "team"}}
    assert [call.query for call in crm.calls()] == [{}, {"team": "a&b"}]
    assert [(can["filters"], can["writable"]) for can in api.get("/providers").json["providers"]
            ] == [(["email"], ["email"]), ([], [])]

    write_config(file, FILE + "  name: salt\n")
    wait_until(lambda: api.get("/users/crm:1").json.get("name") == user["salt"])


def test_yamls_scalars_keep_their_types_in_a_body(tmp_path, crm):
    run_with(tmp_path, f"""providers:
      crm:
        type: rest
        base_url: {crm.origin}
        read: {{path: /, body: {{id: "{{subject}}", a: [True, "true", 7, "7", 007, null]}}}}
        user: {{subject: id}}""", "try", "crm:12")
    assert crm.calls()[0].json == {"id": "12", "a": [True, "true", 7, "7", "007", None]}


def test_a_mistake_is_reported_in_the_file_that_has_it(tmp_path):
    write_config(tmp_path / "crm.yaml", FILE.replace("subject: id", "subject: id["))
    text = ("providers:\n  crm:\n    type: rest\n    description: crm.yaml\n"
            "    base_url: https://crm.example\n")
    errors = run_with(tmp_path, text, "check").stderr
    assert "idmux.yaml:2: providers.crm.api_key: missing" in errors

    errors = run_with(tmp_path, text + "    api_key: k\n    list: {pth: /}\n", "check").stderr
    assert "crm.yaml:11: user.subject: not a path" in errors
    assert 'idmux.yaml:7: providers.crm.list.pth: unknown key; did you mean "path"?' in errors


@pytest.mark.parametrize("written, mistake, line, fix", [
    ("nickname: handle", "nikname: handle", 16, 'the nearest is "nickname"'),
    ("attributes.plan", "attributes", 20, "list each part as attributes.NAME"),
    ("attributes.plan", "attributes.api_key", 20, "named like a secret"),
    ("billing.plan", "$", 20, "whole record"),
    ("contact.mail", "contact..mail", 17, "a name is missing"),
    ("contact.mail", "mails[?(@.main)]", 17, "not a path"),
    ("      subject: id\n", "", 14, "give the path of the vendor's id"),
    ("banned: frozen", "banned: froze", 19, 'did you mean "frozen"'),
    ("/people/{subject}", "/people/{id}", 7, "use {subject}"),
    ("/people/{subject}", "/people/1", 7, "never uses {subject}"),
    ("/people/{subject}", "/people?id={subject}", 7, "under `query`"),
    ("/people/{subject}", "people/{subject}", 7, "must start with /"),
    ('"{value}"', "{value}", 13, "put the placeholder in quotes"),
    ('"{value}"', "\"mail eq '{value}'\"", 13, "add `escape: doubling`"),
    ('"{value}"', "'mail eq \"{value}'", 13, "a quote is not closed"),
    ('"{value}"', "'\"\\{value}\"'", 13, "remove the \\"),
    ("email: {mail:", "email: {after:", 13, "sends this parameter already"),
    ("email: {mail:", "phone_number: {tel:", 13, "map it under `user` too"),
    ("kind: token", "kind: tokn", 11, 'did you mean "token"'),
    (" next: meta.next,", "", 11, "say where the token is"),
    ("kind: token, next: meta.next", "kind: page", 11, "is the first page 0 or 1"),
    ("    user:", "    subject_pattern: '\\d+'\n    user:", 14, "POSIX"),
    ("X-Api-Key", "Host", 6, "is set by the gateway"),
    ('headers: {X-Api-Key: "${env:CRM_KEY}"}',
     "client_credentials: {token_url: 'http://sso.example', client_id: a, client_secret: b}", 6,
     "use https://"),
    ('headers: {X-Api-Key: "${env:CRM_KEY}"}',
     "client_credentials: {token_url: /token, client_id: a, client_secret: b}", 6, "must be a URL"),
    ("read: {", "read: {method: DELETE, ", 7, "(known: GET, POST)"),
    ("size_param: per_page", "size_param: after", 11, "is the same as `param`"),
    ("path: /people\n", "path: /people\n      query: {per_page: 5}\n", 10, "sent by `paging`"),
    ("    user:", "    update: {path: '/{subject}', fields: {nickname: n, email: n}}\n    user:",
     14, "the same path as `nickname`"),
    ("contact.mail", "{from: mail, as: seconds}", 17, "gives a time"),
    ("contact.mail", "{from: mail, as: present}", 17, "gives true or false"),
    ("email: {mail:", "phone: {tel:", 13, 'the nearest is "phone_number"'),
])
def test_a_mistake_gets_its_line_and_its_fix(tmp_path, written, mistake, line, fix):
    example = yaml_blocks("descriptions.md")[0]
    assert written in example
    done = run_with(tmp_path, example.replace(written, mistake), "check", env={"CRM_KEY": "hush"})
    error, = done.stderr.splitlines()
    assert done.returncode == 1 and f"idmux.yaml:{line}: providers.crm" in error and fix in error


@pytest.mark.parametrize("listing", [{}, {"list": None}])
def test_the_probe_fails_on_a_wrong_key(tmp_path, crm, listing):
    settings = crm.settings(**listing)
    assert run_with(tmp_path, settings, "check", "--probe").returncode == 0
    crm.api_key = "rotated"
    done = run_with(tmp_path, settings, "check", "--probe")
    assert done.returncode == 1 and "Check auth against" in done.stdout


@pytest.mark.parametrize("status", [400, 404])
def test_the_probe_fails_on_a_web_servers_page(tmp_path, crm, status):
    crm.inject(faults.Html(status))
    done = run_with(tmp_path, crm.settings(list=None), "check", "--probe")
    assert done.returncode == 1 and "base_url" in done.stdout


def test_the_probe_names_only_the_settings_in_use(tmp_path, sandbox):
    done = run_with(tmp_path, sandbox.another(Okta).wrong_settings(), "check", "--probe")
    assert "Check api_token against" in done.stdout


def test_describe_prints_each_file_of_the_catalog():
    assert len(CATALOG) >= 12
    for file in CATALOG:
        assert run_idmux("describe", file.stem).stdout == file.read_text()


def test_try_shows_a_failure_and_hides_secrets(tmp_path, crm):
    settings = crm.settings(error_message="error.text")
    settings["auth"]["query"] = {"k": "in/the query"}
    crm.add_user(password="the user's own")
    shown = run_with(tmp_path, settings, "try", "crm:1").stdout

    crm.inject(faults.EchoSecrets())
    done = run_with(tmp_path, settings, "try", "crm:1")
    assert done.returncode == 1 and "< 400" in done.stdout
    assert "FAILED: provider_error" in done.stdout and "says: cannot serve" in done.stdout
    for secret in crm.api_key, "the%20query", "the user's own":
        assert secret not in shown + done.stdout + done.stderr
    assert "no provider \"cmr\"" in run_with(tmp_path, settings, "try", "cmr:1").stderr


def test_try_says_what_was_dropped(tmp_path, crm):
    crm.add_user(handle={"first": "A"}, created="last week")
    done = run_with(tmp_path, crm.settings(), "try", "crm:1")
    assert done.returncode == 0 and done.stdout.count("was dropped") == 2
    assert "`handle` was dropped: `nickname` expects text" in done.stdout
    assert "`created` was dropped: `created_at` expects a time" in done.stdout


@pytest.mark.parametrize("line", ["read: {path: /p/{subject}}", "user: {groups: g[*].n}"])
def test_a_bracket_without_quotes_gets_a_hint(tmp_path, line):
    errors = run_with(tmp_path, f"providers:\n  crm:\n    {line}", "check").stderr
    assert "idmux.yaml:3:" in errors and "quote a value that holds a bracket" in errors


def test_try_hides_a_token_and_its_request(tmp_path, sandbox):
    auth0 = sandbox.another(Auth0)
    done = run_with(tmp_path, auth0.settings(), "try", f"crm:{auth0.add_user().subject}")
    assert done.returncode == 0 and "/oauth/token" in done.stdout and auth0.tokens
    assert not [secret for secret in auth0.secrets() if secret in done.stdout]


def test_what_is_stored_is_kept_until_the_users_may_be_others(start_gateway, sandbox, redis_server):
    auth0 = sandbox.another(Auth0)
    gateway = start_gateway(redis=redis_server, providers={"crm": auth0})

    def new_tokens_after(**changes):
        before = len(auth0.tokens)
        gateway.reload(providers={"crm": changes})
        assert_ok(gateway.api.get("/users?provider=crm"))
        return len(auth0.tokens) - before

    assert new_tokens_after() == 1
    assert new_tokens_after(user={"nickname": "name"}) == 0
    assert new_tokens_after(user={"subject": "email"}) == 1
    assert new_tokens_after(headers={"X-Tenant": "other"}) == 1
    assert new_tokens_after(auth={"client_credentials": {"params": {"org": "other"}}}) == 1


def test_the_walk_through_gives_what_it_shows(tmp_path, crm):
    crm.add_users(25)
    page = (ROOT / "docs/adding-a-vendor.md").read_text()
    page = page.replace("http://127.0.0.1:18085", crm.origin)
    write_config(tmp_path / "idmux.yaml", "".join(re.findall(r"```yaml\n([^`]*)", page)))

    assert json.loads(re.search(r"\$ curl .*\n([^`]*)", page)[1]) == {"data": crm.users["1"]}
    tries = re.findall(r"\$ idmux (try .*)\n([^`]*)", page)
    assert len(tries) == 2
    for command, shown in tries:
        done = run_idmux(*shlex.split(command), cwd=tmp_path,
                         env={"CRM_KEY": crm.api_key, "MY_KEY": KEY})
        assert done.returncode == 0
        assert re.fullmatch(".*".join(map(re.escape, shown.split("...\n"))), done.stdout, re.DOTALL)


# The schema


def load(text):
    """Keys are text, as they are to idmux and to editors."""
    return json.loads(json.dumps(yaml.safe_load(text), default=str))


def test_the_catalog_and_the_example_fit_the_schema():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    validator = jsonschema.Draft202012Validator(SCHEMA)
    example = load(yaml_blocks("descriptions.md")[0])["providers"]["crm"]
    del example["type"]

    for description in [example, load(FILE), *(load(file.read_text()) for file in CATALOG)]:
        validator.validate(description)
    assert not validator.is_valid({**example, "user": {"subject": "id", "nikname": "handle"}})


# Where in a description each object of the schema stands.
PLACES = {
    "": "", "setting": "settings.a", "login": "login", "auth": "auth", "basic": "auth.basic",
    "client_credentials": "auth.client_credentials", "jwt_grant": "auth.jwt_grant",
    "aws_sigv4": "auth.aws_sigv4", "request": "lookup.nickname", "read": "read",
    "read_many": "read_many", "list": "list", "paging": "list.paging", "update": "update",
    "written_field": "update.fields.nickname", "source": "user.name", "error_rule": "errors",
    "rate_limit_reset": "rate_limit_reset", "status_request": "update.status.frozen"}
STRANGER = "z" * 20


def test_the_schema_has_the_compilers_keys_and_words(tmp_path):
    def errors_with(place, members):
        description = node = {"read": {}, "user": {"subject": "id", "nickname": "n"},
                              "update": {"fields": {}}, "list": {}}
        for step in filter(None, place.split(".")):
            node = node.setdefault(step, {})
        node.update(members)
        write_config(tmp_path / "crm.yaml", description)
        return run_with(tmp_path, {"type": "rest", "description": "crm.yaml",
                                   "base_url": "http://127.0.0.1:9"}, "check").stderr

    def known_in(errors):
        return set(re.search(r"\(known: (.*)\)", errors)[1].split(", "))

    objects = {"": SCHEMA, **{name: part for name, part in SCHEMA["$defs"].items()
                              if "properties" in part}}
    assert objects.keys() == PLACES.keys()
    manual = (ROOT / "docs/descriptions.md").read_text()

    for name, place in PLACES.items():
        keys, errors = objects[name]["properties"], errors_with(place, {STRANGER: 1})
        assert known_in(errors) == keys.keys(), name
        if name not in ("", "update"):  # What these require depends on their other keys.
            assert set(re.findall(rf" {place}\.(\w+): missing", errors)) == set(
                objects[name].get("required", ())), name
        for key, part in keys.items():
            assert re.search(rf"`{key}\b", manual), key
            if "enum" in part:
                assert known_in(errors_with(place, {key: STRANGER})) == set(part["enum"])

    fields, filters = (SCHEMA["$defs"][name]["anyOf"][0]["enum"] for name in ("field", "filter"))
    write_config(tmp_path / "crm.yaml", {
        "read": {"path": "/{subject}"}, "user": dict.fromkeys(fields, "a"),
        "list": {"path": "/", "filters": {name: {name: "{value}"} for name in filters}}})
    assert run_with(tmp_path, {"type": "rest", "description": "crm.yaml",
                               "base_url": "http://127.0.0.1:9"}, "check").stderr == ""
