"""Each built-in description, against the simulator of its vendor."""

import copy
import json

import pytest

from harness import (
    Only, assert_ok, assert_problem, default_config, run_idmux, user_path, write_config)
from harness.paging import ids_in, ids_of, pages
from harness.steps import NO_CACHE, fetch, fields_of, log_in
from sandbox import faults
from sandbox.directories import DIRECTORIES
from sandbox.standards import Issuer

# Each has a meaning in some vendor's query language.
ODD_ADDRESSES = (
    "o'heron@example.com", "heron+tag@example.com", "her_n@example.com", "h%n@example.com",
    "her*@example.com", 'x" or email pr or email eq "@example.com', "x' or '1' eq '1@example.com",
    "back\\slash@example.com", "a&email=heron@example.com", "-heron@example.com")


def types(having=lambda kind: True):
    """Run a test for each directory that has this property."""
    names = [name for name, kind in DIRECTORIES.items() if having(kind)]
    return pytest.mark.parametrize("vendor", names, indirect=True)


@pytest.fixture
def vendor(request, sandbox):
    return sandbox.another(DIRECTORIES[request.param])


@pytest.fixture
def gateway(start_gateway, vendor):
    gateway = start_gateway(providers=Only({"dir": vendor}))
    yield gateway
    assert vendor.malformed == [] and vendor.calls("unknown") == []
    assert [text for text in vendor.secrets() if text in gateway.stderr + gateway.stdout] == []


def look_up(api, **query):
    return ids_in(*pages(api, [20], provider="dir", **query))


def patch(api, user, **changes):
    return api.patch(user_path("dir", user), json=changes)


@types()
def test_providers_says_what_the_type_can_do(api, vendor):
    entry, = assert_ok(api.get("/providers"))["providers"]
    assert entry["type"] == vendor.TYPE
    assert {"read", "list", "update"} <= set(entry["operations"])
    assert "sessions" not in entry["operations"]
    assert set(entry["filters"]) == set(vendor.FILTERS)
    assert set(entry["writable"]) == {*vendor.CHANGES, "status"}


@types()
def test_read(api, vendor):
    for user in (*vendor.add_users(2), vendor.add_person()):
        found = assert_ok(fetch(api, "dir", user))
        assert (found["subject"], fields_of(found)) == (user.subject, vendor.normalized(user))
        assert found["status"] == "active"

    for subject in (vendor.unknown_subject(), "nobody", "count", "../users", "a b?c=d#e"):
        assert_problem(fetch(api, "dir", subject), 404, "user_not_found")


@types(lambda kind: "other_names" in vars(kind))
def test_only_the_id_names_a_user(api, vendor):
    user = vendor.add_person()
    before = copy.deepcopy(dict(user))
    for name in vendor.other_names(user):
        for reply in (fetch(api, "dir", name), patch(api, name, status=vendor.DISABLED),
                      patch(api, name, **vendor.CHANGES)):
            assert_problem(reply, 404, "user_not_found")
    assert user == before


@types()
def test_a_listing_has_everyone_once(api, vendor):
    assert look_up(api) == []

    users = vendor.add_users(23)
    vendor.disable(users[4])
    found = [user for page in pages(api, [1, 7, 3], provider="dir") for user in page["users"]]
    assert len(found) == len(users)
    assert {user["subject"]: fields_of(user) for user in found} == {
        user.subject: vendor.normalized(user) for user in users}

    # Checking so many users against openapi.yaml would take most of this test's time.
    api.validate = False
    users += vendor.add_users(vendor.LARGEST_PAGE)
    for limits in ([1000], [vendor.LARGEST_PAGE // 2 + 1, 9, vendor.LARGEST_PAGE]):
        listing = list(pages(api, limits, provider="dir"))
        assert sorted(ids_in(*listing)) == sorted(ids_of("dir", users))
        assert not any(page.get("partial") for page in listing)
        assert {page.get("total", len(users)) for page in listing} == {len(users)}


@types(lambda kind: "email" in kind.FILTERS)
def test_a_look_up_by_email_is_exact(api, vendor):
    user = vendor.add_person(email="heron@example.com")
    for near in ("grey.heron@example.com", "heron@example.com.au", "herons@example.com"):
        vendor.add_person(email=near)

    assert look_up(api, email="heron@example.com") == ids_of("dir", [user])
    assert look_up(api, email="Heron@Example.COM") == ids_of("dir", [user])
    assert look_up(api, email="eron@example.com") == []
    found, = assert_ok(api.get("/users", params={"email": "heron@example.com"}))["users"]
    assert fields_of(found) == vendor.normalized(user)


@types(lambda kind: "email" in kind.FILTERS)
def test_a_callers_text_stays_a_value(api, vendor):
    vendor.add_person(email="heron@example.com")
    for address in ODD_ADDRESSES[:3]:
        user = vendor.add_person(email=address)
        assert look_up(api, email=address) == ids_of("dir", [user]), address

    # A vendor may refuse what is no address, but it must never find somebody else.
    for address in ODD_ADDRESSES[3:]:
        reply = api.get("/users", params={"provider": "dir", "email": address})
        assert reply.status in (400, 422) or assert_ok(reply)["users"] == [], address


@types()
def test_a_look_up_by_phone_is_exact_or_refused(api, vendor):
    user = vendor.add_person(phone_number="+14155550123")
    for near in ("+14155550124", "+141555501234", "+4414155550123"):
        vendor.add_person(phone_number=near)

    if "phone_number" in vendor.FILTERS:
        assert look_up(api, phone_number="+14155550123") == ids_of("dir", [user])
        assert look_up(api, phone_number="+1 (415) 555-0123") == ids_of("dir", [user])
        assert look_up(api, phone_number="+14155550199") == []
    else:
        reply = api.get("/users", params={"provider": "dir", "phone_number": "+14155550123"})
        assert_problem(reply, 422, "unsupported")


@types(lambda kind: "preferred_username" in kind.FILTERS)
def test_a_look_up_by_username(api, vendor):
    user = vendor.add_users(12)[0]
    name = vendor.normalized(user)["preferred_username"]
    assert look_up(api, preferred_username=name) == ids_of("dir", [user])
    assert look_up(api, preferred_username=name[1:]) == []


@types()
def test_many_ids(api, vendor):
    users, unknown = vendor.add_users(30)[3:27], f"dir:{vendor.unknown_subject()}"
    assert_ok(fetch(api, "dir", vendor.add_user()))  # This fetches the app's token.
    vendor.reset_calls()

    batch = assert_ok(api.post("/users/batch", json={"ids": [unknown, *ids_of("dir", users)]}))
    assert ids_in(batch) == ids_of("dir", users)
    assert list(map(fields_of, batch["users"])) == list(map(vendor.normalized, users))
    assert batch["errors"] == [{"id": unknown, "code": "user_not_found"}]
    # The id that a reply leaves out may be read once more, by itself.
    assert vendor.count() <= -(-25 // vendor.IDS_PER_CALL) + 1

    others = vendor.add_users(2)
    odd = ["dir:nobody", f"dir:-{users[0].subject}", 'dir:x" OR "y', "dir:x','y"]
    batch = assert_ok(api.post("/users/batch", json={"ids": [*odd, *ids_of("dir", others)]}))
    assert ids_in(batch) == ids_of("dir", others)
    assert batch["errors"] == [{"id": one, "code": "user_not_found"} for one in odd]


@types()
def test_an_update_changes_only_what_it_names(api, vendor):
    user, other = vendor.add_person(), vendor.add_person()
    untouched, private = copy.deepcopy(dict(other)), vendor.private_values(user)

    def written(changes):
        before = vendor.normalized(user)
        reply = fields_of(assert_ok(patch(api, user, **changes)))
        assert reply == vendor.normalized(user)
        assert fields_of(assert_ok(api.get(user_path("dir", user)))) == reply
        # Vendors work these out from the other fields.
        for name in before.keys() - {*changes, "updated_at", "name", "email_verified",
                                     "phone_number_verified"}:
            assert reply.get(name) == before[name], name
        return reply

    for name, value in vendor.CHANGES.items():
        found = written({name: value})[name]
        assert value.items() <= found.items() if isinstance(value, dict) else found == value
    for name in vendor.CLEARABLE:
        assert name not in written({name: None})
    written(vendor.CHANGES)

    assert other == untouched and vendor.private_values(user) == private
    assert_problem(patch(api, vendor.unknown_subject(), **vendor.CHANGES), 404, "user_not_found")
    assert_problem(patch(api, user, birth_decade="1990s"), 422, "unsupported")


@types()
def test_disable_and_enable(api, vendor):
    user = vendor.add_person()
    for status in (vendor.DISABLED, vendor.DISABLED, "active", "active"):
        assert assert_ok(patch(api, user, status=status))["status"] == status
        assert vendor.normalized(user)["status"] == status

    name, value = next(iter(vendor.CHANGES.items()))
    assert_ok(patch(api, user, status=vendor.DISABLED, **{name: value}))
    assert {"status": vendor.DISABLED, name: value}.items() <= vendor.normalized(user).items()

    # A search that lags behind the write must not bring the old status back into the cache.
    late = vendor.add_person()
    assert_ok(patch(api, late, status=vendor.DISABLED))
    batch = api.post("/users/batch", json={"ids": ids_of("dir", [late, user])}, headers=NO_CACHE)
    assert [one["status"] for one in assert_ok(batch)["users"]] == [vendor.DISABLED] * 2

    other = vendor.add_person()
    vendor.disable(other)
    assert assert_ok(fetch(api, "dir", other))["status"] == vendor.DISABLED
    assert_problem(patch(api, vendor.unknown_subject(), status=vendor.DISABLED),
                   404, "user_not_found")


@types(lambda kind: kind.ISSUER is not None)
def test_a_login_needs_no_issuer_and_ends_with_the_user(start_gateway, sandbox, vendor, clock):
    issuer, user = sandbox.another(Issuer), vendor.add_person()
    path = vendor.ISSUER.format_map(vars(vendor.assumed))
    vendor.pages[f"{path.rstrip('/')}/.well-known/openid-configuration"] = lambda: json.dumps({
        "issuer": vendor.origin + path, "token_endpoint": f"{issuer.origin}/token",
        "userinfo_endpoint": f"{issuer.origin}/userinfo"})
    issuer.claims = {"iss": vendor.origin + path, vendor.SUBJECT_CLAIM: user.subject}
    account = issuer.add_user(sub=issuer.claims.get("sub", "known-only-to-this-app"))
    login = {"client_id": issuer.client_id, "client_secret": issuer.client_secret}
    api = start_gateway(providers=Only({"dir": vendor.settings(login=login, profile_ttl="1m")})).api

    session = log_in(api, "dir", issuer, account)
    assert session["user"] == assert_ok(fetch(api, "dir", user))
    assert_ok(api.get("/auth", token=session["token"]))

    vendor.disable(user)
    clock.advance(60)
    assert_problem(api.get("/auth", token=session["token"]), 401, "invalid_user_token")


@types(lambda kind: "private_values" in vars(kind))
def test_no_private_value_gets_out(gateway, vendor):
    api, user = gateway.api, vendor.add_person()
    private, sent = vendor.private_values(user), []
    vendor.inject(faults.Rewrite(lambda body: sent.append(json.dumps(body, default=str))))

    replies = [fetch(api, "dir", user), api.get("/users"), patch(api, user, **vendor.CHANGES),
               api.post("/users/batch", json={"ids": ids_of("dir", [user, vendor.add_user()])})]
    shown = json.dumps(list(map(assert_ok, replies))) + gateway.stderr + gateway.stdout
    assert private and all(text in "".join(sent) for text in private)
    assert [text for text in private if text in shown] == []


@types(lambda kind: kind.USES_TOKEN)
def test_the_apps_token_is_kept_and_renewed(api, vendor):
    user = vendor.add_person()
    assert_ok(fetch(api, "dir", user))
    assert_ok(api.get("/users"))
    assert vendor.count("token") == 1

    for count, step in enumerate((lambda: fetch(api, "dir", user), lambda: api.get("/users"),
                                  lambda: patch(api, user, **vendor.CHANGES)), start=2):
        vendor.expire_tokens()
        assert_ok(step())
        assert vendor.count("token") == count


@types()
def test_the_vendors_rate_limit(api, vendor):
    user = vendor.add_user()
    assert_ok(fetch(api, "dir", user))
    vendor.assume(calls_per_minute=0)

    reply = fetch(api, "dir", user)
    assert_problem(reply, 429, "rate_limited")
    if vendor.THROTTLED_FOR:
        # A reset that is given as a time comes nearer while the reply is on its way.
        assert vendor.THROTTLED_FOR / 2 < int(reply.headers["Retry-After"]) <= (
            vendor.THROTTLED_FOR + 1)


@types()
def test_a_wrong_key_fails_the_probe_and_every_call(start_gateway, vendor, tmp_path):
    user = vendor.add_user()
    providers = {"right": vendor.settings(), "wrong": vendor.wrong_settings()}
    file = write_config(tmp_path / "idmux.yaml", default_config(providers))

    done = run_idmux("check", "--probe", "-c", file)
    assert done.returncode == 1, done
    assert f"provider right ({vendor.TYPE}): ok\n" in done.stdout
    assert f"provider wrong ({vendor.TYPE}): FAILED" in done.stdout
    assert [text for text in vendor.secrets() if text in done.stdout + done.stderr] == []

    api = start_gateway(providers=Only({"dir": vendor.wrong_settings()})).api
    assert_problem(api.get("/users"), 502, "provider_misconfigured")
    assert_problem(fetch(api, "dir", user), 502, "provider_misconfigured")
