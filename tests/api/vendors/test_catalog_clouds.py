"""What is particular to Google Workspace, Firebase and Cognito. See also test_catalog.py."""

import pytest
import yaml

from harness import Only, assert_ok, assert_problem, user_path
from harness.descriptions import config_of, yaml_blocks
from harness.paging import ids_in, ids_of, pages
from harness.steps import fetch
from sandbox import ABSENT
from sandbox.directories.cognito import Cognito
from sandbox.directories.firebase import Firebase
from sandbox.directories.google import SCOPE_PREFIX
from sandbox.directories.google_workspace import READ_ONLY, GoogleWorkspace


@pytest.fixture
def serve(start_gateway):
    """The client of a gateway with these providers."""
    return lambda **providers: start_gateway(providers=Only(providers)).api


def test_googles_archived_users_and_aliases(sandbox, serve):
    google = sandbox.another(GoogleWorkspace)
    archived, user = google.add_user(archived=True), google.add_user(lastLoginTime=ABSENT)
    api = serve(dir=google)

    assert assert_ok(fetch(api, "dir", archived))["status"] == "inactive"
    # The user stays archived, so the write must not seem to have worked.
    assert_problem(api.patch(user_path("dir", archived), json={"status": "active"}),
                   422, "unsupported")

    alias = user["emails"][0]["address"]
    assert assert_ok(api.get("/users", params={"email": alias}))["users"] == []
    assert google.calls("list")[-1].query["query"] == f"email='{alias}'"


def test_google_is_not_asked_for_what_cannot_be_an_id(sandbox, serve):
    """It would answer 403 for another domain's address, as it does to an app without rights."""
    google = sandbox.another(GoogleWorkspace)
    assert_problem(fetch(serve(dir=google), "dir", "heron@example.org"), 404, "user_not_found")
    assert google.count("read") == 0


def test_google_with_the_read_only_scope(sandbox, serve):
    google = sandbox.another(GoogleWorkspace)
    google.delegated, user = {READ_ONLY}, google.add_user()
    api = serve(narrow=google.settings(scope=SCOPE_PREFIX + READ_ONLY), wide=google,
                stranger=google.settings(scope=SCOPE_PREFIX + READ_ONLY, admin="x@example.com"))

    assert_ok(fetch(api, "narrow", user))
    assert_problem(api.patch(user_path("narrow", user), json={"given_name": "Rhea"}),
                   502, "provider_misconfigured")
    for provider in ("wide", "stranger"):
        assert_problem(fetch(api, provider, user), 502, "provider_misconfigured")


def test_googles_page_token_expires(sandbox, serve, clock):
    google = sandbox.another(GoogleWorkspace)
    google.add_users(50)
    api = serve(dir=google)
    cursor = assert_ok(api.get("/users?limit=20"))["next_cursor"]

    clock.advance(4 * 86400)
    assert_problem(api.get("/users", params={"limit": 20, "cursor": cursor}),
                   400, "invalid_request", "expired")


@pytest.mark.parametrize("kind", [GoogleWorkspace, Firebase])
def test_each_form_of_googles_rate_limit(sandbox, serve, kind):
    # A provider pauses after a rate limit, so each form needs one of its own.
    vendors = {f"p{number}": sandbox.another(kind, throttling=form)
               for number, form in enumerate(kind.ASSUMPTIONS["throttling"].values)}
    api = serve(**vendors)
    for name, vendor in vendors.items():
        user = vendor.add_user()
        assert_ok(fetch(api, name, user))
        vendor.assume(calls_per_minute=0)
        assert_problem(fetch(api, name, user), 429, "rate_limited")


def test_firebase_writes(sandbox, serve):
    firebase = sandbox.another(Firebase)
    user, other = firebase.add_person(), firebase.add_person()
    api, path = serve(dir=firebase), user_path("dir", user)

    for taken in ({"email": other["email"]}, {"phone_number": other["phoneNumber"]}):
        assert_problem(api.patch(path, json=taken), 409, "conflict")
    assert_problem(api.patch(path, json={"phone_number": "5550100"}), 400, "invalid_request")

    assert assert_ok(api.patch(path, json={"email": user["email"]}))["email_verified"] is True
    assert assert_ok(api.patch(path, json={"email": "new@example.com"}))["email_verified"] is False
    assert_ok(api.patch(path, json=dict.fromkeys(firebase.CLEARABLE)))
    assert user.keys().isdisjoint({"displayName", "photoUrl", "phoneNumber", "email"})


def test_firebase_reads(sandbox, serve):
    firebase = sandbox.another(Firebase)
    users = [firebase.add_person() for _ in range(20)]
    api = serve(dir=firebase, lost=firebase.settings(project="another"),
                claims=firebase.settings(user={
                    "attributes.plan": {"from": "customAttributes", "as": "json", "at": "plan"}}))

    assert assert_ok(fetch(api, "claims", users[0]))["attributes"] == {"plan": "gold"}
    assert_problem(fetch(api, "lost", users[0]), 502, "provider_misconfigured")
    # The last page is full, so an empty one follows it.
    assert sorted(ids_in(*pages(api, [20], provider="dir"))) == sorted(ids_of("dir", users))
    # Firebase would find both of these users, where the caller means neither.
    assert_problem(api.get("/users", params={
        "provider": "dir", "email": users[0]["email"], "phone_number": users[1]["phoneNumber"]}),
        422, "unsupported")


def test_cognito_reads_are_not_billed_and_writes_do_not_lag(sandbox, serve):
    pool = sandbox.another(Cognito)
    user = pool.add_user(Username="Google_1047", UserStatus="EXTERNAL_PROVIDER")
    api = serve(dir=pool)
    assert_ok(fetch(api, "dir", user))
    assert pool.billed == set()

    pool.lag()
    changes = {"nickname": "Ree", "status": "inactive"}
    assert changes.items() <= assert_ok(api.patch(user_path("dir", user), json=changes)).items()


def test_the_overrides_on_cognitos_page(sandbox, start_gateway):
    pool = sandbox.another(Cognito)
    user = pool.add_user(**{"custom:plan": "gold"})
    overrides = yaml.safe_load("".join(yaml_blocks("vendors/cognito.md")[1:]))
    api = start_gateway(config_of(pool.settings(**overrides))).api
    assert assert_ok(api.get("/users"))["users"][0]["attributes"]["plan"] == "gold"

    pool.lag()
    pool.disable(user)
    found = assert_ok(fetch(api, "crm", user))
    assert (found["status"], found["attributes"]["plan"]) == ("inactive", "gold")
    assert pool.calls("read")[-1].json.keys() == {"UserPoolId", "Username"}
    for subject in (pool.unknown_subject(), user["Username"], "a b"):
        assert_problem(fetch(api, "crm", subject), 404, "user_not_found")


def test_cognitos_short_and_empty_pages_do_not_end_a_listing(sandbox, serve):
    pool = sandbox.another(Cognito, scanned_per_call=4)
    users = pool.add_users(14)
    api = serve(dir=pool)
    assert ids_in(*pages(api, [20])) == ids_of("dir", users)
    assert ids_in(*pages(api, [20], email=users[-1]["email"])) == ids_of("dir", users[-1:])


def test_cognitos_errors_all_have_one_status(sandbox, serve):
    pool = sandbox.another(Cognito, error_prefix=Cognito.ASSUMPTIONS["error_prefix"].values[1])
    pool.session_token = "IQoJb3JpZ2lu/+temporary=="
    user, other = pool.add_users(2)
    wrong = {"token": pool.settings(session_token=None), "pool": pool.settings(user_pool="x_1"),
             "region": pool.settings(region="us-east-1")}
    api, path = serve(dir=pool, **wrong), user_path("dir", user)

    assert_problem(api.patch(path, json={"email": other["email"]}), 409, "conflict")
    assert_problem(api.patch(path, json={"phone_number": "555"}), 400, "invalid_request")
    assert_problem(fetch(api, "dir", "x" * 250), 404, "user_not_found")
    for provider in wrong:
        assert_problem(fetch(api, provider, user), 502, "provider_misconfigured")
    pool.assume(calls_per_minute=0)
    assert_problem(fetch(api, "dir", user), 429, "rate_limited")
