"""The scim adapter against the real scimmy and scimmy-routers."""

from urllib.parse import urlencode

import pytest

from harness import Only, assert_ok, assert_problem, default_config, run_idmux, write_config
from peers import ACCESS_TOKEN, CLIENT_SECRET, node_server
from sandbox.standards import ENTERPRISE

PEOPLE = [{
    "id": f"id-{n:03}", "userName": f"user{n * 7 % 60:02}", "nickName": f"Nick {n % 20}",
    "displayName": f"Person {n}", "name": {"familyName": f"Family{n * 11 % 60:02}"},
    "externalId": str(500 + n), "emails": [{"value": f"p{n}@example.org"}],
    "groups": [{"value": f"g{n % 3}"}], "password": "never-shown",
    **({"title": "Pilot"} if n % 2 else {}),
    "meta": {"created": f"2024-03-01T00:{n:02}:00Z"}} for n in range(60)]


@pytest.fixture(scope="module")
def issuer(tmp_path_factory):
    with node_server("oidc.js", tmp_path_factory.mktemp("oidc")) as server:
        yield server


@pytest.fixture(scope="module")
def scimmy(issuer, tmp_path_factory):
    with node_server("scim.js", tmp_path_factory.mktemp("scim"),
                     INTROSPECTION_URL=issuer.origin + "/token/introspection") as server:
        yield server


@pytest.fixture
def peer(scimmy):
    assert_ok(scimmy.put("/test/users", json=PEOPLE), 204)
    return scimmy


def settings(peer, **credentials):
    return {"type": "scim", "base_url": peer.origin + "/scim/v2", "timeout": "30s", "page_size": 25,
            "proxy_paths": ["/Schemas", "/Users"],
            **(credentials or {"access_token": ACCESS_TOKEN})}


@pytest.fixture
def api(peer, start_gateway):
    return start_gateway(providers=Only(hr=settings(peer))).api


def list_all(api, **params):
    users, cursor = [], {}
    while True:
        page = assert_ok(api.get("/users", params={"provider": "hr", **params, **cursor}))
        users += page["users"]
        if not page["next_cursor"]:
            assert page["total"] == len(users)
            return [int(user["subject"][3:]) for user in users]
        cursor = {"cursor": page["next_cursor"]}


def test_reads_one_user_and_many(api):
    assert assert_ok(api.get("/users/hr:id-001")) == {
        "id": "hr:id-001", "provider": "hr", "subject": "id-001", "preferred_username": "user07",
        "nickname": "Nick 1", "name": "Person 1", "family_name": "Family11", "groups": ["g1"],
        "email": "p1@example.org", "created_at": "2024-03-01T00:01:00Z",
        "attributes": {"externalId": "501", "title": "Pilot"}}
    assert_problem(api.get("/users/hr:nobody"), 404, "user_not_found")

    ids = [f"hr:id-{n:03}" for n in range(59, 1, -1)]
    missing = ["hr:x", 'hr:x" or id pr or id eq "']
    batch = assert_ok(api.post("/users/batch", json={"ids": missing + ids}))
    assert [user["id"] for user in batch["users"]] == ids
    assert [(error["id"], error["code"]) for error in batch["errors"]] == [
        (id, "user_not_found") for id in missing]


def test_pages_filters_and_sorts(api):
    everyone = list(range(60))
    for limit in (13, 1000):
        assert list_all(api, limit=limit) == everyone
    assert list_all(api, sort="-created_at") == everyone[::-1]
    assert list_all(api, sort="-attributes.externalId") == everyone[::-1]
    assert list_all(api, sort="preferred_username") == sorted(everyone, key=lambda n: n * 7 % 60)
    assert list_all(api, sort="family_name") == sorted(everyone, key=lambda n: n * 11 % 60)

    for params, expected in [
        ({"nickname": "Nick 3"}, [3, 23, 43]),
        ({"nickname_contains": "k 19"}, [19, 39, 59]),
        ({"email": "p8@example.org"}, [8]),
        ({"preferred_username": "user14"}, [2]),
        ({"q": "p41@"}, [41]),
        ({"q": "Person 5", "group": "g2"}, [5, 50, 53, 56, 59]),
        ({"group": "g0,g1", "nickname": "Nick 0"}, [0, 40]),
        ({"created_from": "2024-03-01T00:10:00Z", "created_to": "2024-03-01T00:12:00Z"},
         [10, 11, 12]),
        ({"attributes.externalId": "507"}, [7]),
        ({"attributes.externalId[in]": "501,502"}, [1, 2]),
        ({"attributes.externalId[nin]": "500,501"}, everyone[2:]),
        ({"attributes.externalId[range]": "503,505"}, [3, 4, 5]),
        ({"attributes.externalId[gt]": "557"}, [58, 59]),
        ({"attributes.title[isnull]": "true"}, everyone[::2]),
        ({"attributes.title[isnull]": "false"}, everyone[1::2]),
        ({"nickname": 'x" or userName pr or nickName eq "y'}, []),
        ({"nickname": "x\\", "email": " or userName pr or nickName eq "}, []),
    ]:
        assert list_all(api, **params) == expected, params


def test_creates_and_patches(api, peer):
    fields = {
        "preferred_username": "rhea", "name": "Rhea Lindqvist", "given_name": "Rhea",
        "nickname": "鹭 \"R\"", "email": "rhea@example.org", "phone_number": "+442079460111",
        "picture": "https://img.example/r.png", "locale": "sv-SE", "status": "active",
        "address": {"locality": "Umeå", "country": "SE"},
        "attributes": {"title": "Cartographer", ENTERPRISE: {"department": "Maps"}}}
    user = assert_ok(api.post("/users", json={"provider": "hr", **fields}), 201)
    assert fields.items() <= user.items()
    path, own_path = f"/users/{user['id']}", f"/scim/v2/Users/{user['subject']}"
    assert assert_ok(api.get(path)) == user
    assert_problem(api.post("/users", json={"provider": "hr", **fields}), 409, "conflict")

    assert_ok(peer.patch(own_path, key=ACCESS_TOKEN, json={
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
        "Operations": [{"op": "add", "path": "emails",
                        "value": [{"value": "home@example.org", "type": "home"}]}]}))

    def merged(target, patch):
        if not isinstance(patch, dict):
            return patch
        both = {**target, **{name: merged(target.get(name, {}), patch[name]) for name in patch}}
        return {name: value for name, value in both.items() if value is not None}

    for patch in [
        {"nickname": "R", "family_name": "Lindqvist", "status": "inactive"},
        {"nickname": "R"},
        {"email": "new@example.org", "address": {"locality": "Luleå", "country": None}},
        {"nickname": None, "name": None, "picture": None, "phone_number": None},
        {"attributes": {"title": None, "userType": "Staff", ENTERPRISE: {"division": "North"}}},
        {"attributes": {ENTERPRISE: {"department": None, "manager": {"value": "id-001"}}}},
        {"attributes": {ENTERPRISE: {"manager": {"value": "id-002"}}}},
        {"attributes": {ENTERPRISE: None}, "address": None},
        {"attributes": {ENTERPRISE: {"costCenter": "12"}}, "picture": "https://img.example/s.png"},
    ]:
        changed = assert_ok(api.patch(path, json=patch))
        user = {**merged(user, patch), "updated_at": changed["updated_at"]}
        assert changed == user == assert_ok(api.get(path)), patch

    emails = peer.get(own_path, key=ACCESS_TOKEN).json["emails"]
    assert [email["value"] for email in emails] == ["new@example.org", "home@example.org"]
    assert_problem(api.patch(path, json={"preferred_username": "user07"}), 409, "conflict")
    assert_problem(api.patch(path, json={"attributes": {"shoe": 42}}), 400, "invalid_request")
    assert_problem(api.patch("/users/hr:nobody", json={"nickname": "N"}), 404, "user_not_found")


def test_client_credentials_the_proxy_and_the_probe(peer, issuer, start_gateway, tmp_path):
    client = {"token_endpoint": issuer.origin + "/token", "client_id": "machine",
              "client_secret": CLIENT_SECRET}
    providers = {
        "hr": settings(peer, **client), "fixed": settings(peer),
        "bad_secret": settings(
            peer, **{**client, "client_id": "basic", "client_secret": "not-the-secret"}),
        "bad_token": settings(peer, access_token="not-the-token")}
    api = start_gateway(providers=Only(providers)).api

    for n in range(3):
        assert_ok(api.get(f"/users/hr:id-00{n}"))
    (token,) = issuer.get("/test/issued").json
    assert_ok(issuer.post(
        "/token/revocation", headers={"Content-Type": "application/x-www-form-urlencoded"},
        body=urlencode({"token": token["access_token"], "client_id": "machine",
                        "client_secret": CLIENT_SECRET})))
    for name in ("hr", "fixed"):
        assert assert_ok(api.get(f"/providers/{name}/proxy/Schemas"))["totalResults"] > 0
    assert len(issuer.get("/test/issued").json) == 2

    for name in ("bad_secret", "bad_token"):
        assert_problem(api.get(f"/users/{name}:id-001"), 502, "provider_misconfigured")
        assert_problem(api.get(f"/providers/{name}/proxy/Schemas"), 502, "provider_misconfigured")

    file = write_config(tmp_path / "idmux.yaml", default_config(providers))
    lines = run_idmux("check", "-c", file, "--probe").stdout.splitlines()
    assert {line.split()[1] for line in lines if line.endswith("(scim): ok")} == {"hr", "fixed"}
    assert sum("refuses the gateway's credentials" in line for line in lines) == 2
