"""The simulated OnlyID is as strict as its documents."""

import datetime
import time

import pytest

from harness import Client
from sandbox.onlyid import BAD_TOKEN, NO_GRANT, WRONG_SECRET


@pytest.fixture
def web(sandbox):
    return sandbox.web


@pytest.fixture
def http(web):
    return Client(web.port, validate=False)


def app(web, **more):
    return {"clientId": web.client_id, "clientSecret": web.client_secret, **more}


def test_code_works_once_and_token_expires(web, http):
    user = web.add_user()
    exchange = {"clientSecret": web.client_secret, "authCode": web.issue_code(user)}
    grant = http.post("/api/open/access-token", json=exchange).json
    expiry = datetime.datetime.fromisoformat(grant["expireDate"] + "+08:00").timestamp()
    assert expiry - time.time() == pytest.approx(86400, abs=60)
    assert http.post("/api/open/access-token", json=exchange).status == 400
    assert web.presented[exchange["authCode"]] == 2

    path = f"/api/open/user-info?accessToken={grant['token']}"
    assert http.get(path).json == user
    web.expire_tokens()
    assert http.get(path).json == {"error": BAD_TOKEN}


def test_two_kinds_of_403(web, http):
    user = web.add_user()
    path = f"/api/open/users/{user.subject}"
    assert http.get(path, params=app(web)).json == user
    wrong = http.get(path, params=app(web, clientSecret="wrong"))
    web.withdraw_consent(user)
    withdrawn = http.get(path, params=app(web))
    assert (wrong.status, wrong.json["error"]) == (403, WRONG_SECRET)
    assert (withdrawn.status, withdrawn.json["error"]) == (403, NO_GRANT)


def test_pages_count_from_one_newest_first(web, http):
    users = web.add_users(5)

    def page(**query):
        return http.get("/api/open/users", params=app(web, **query))

    assert page(current=2, pageSize=2).json == {"list": [users[2], users[1]], "total": 5}
    assert page(current=1, pageSize=9, keyword=users[3]["mobile"]).json["list"] == [users[3]]
    assert page(current=0, pageSize=2).status == page(current=1, pageSize=1001).status == 400
    web.assume(paging_out_of_range="clamp")
    assert page(current=0, pageSize=1).json["list"] == [users[4]]


def test_one_time_password_works_once(web, http):
    sent = http.post("/api/open/send-otp", json=app(web, recipient="lan@example.com")).json
    answer = app(web, recipient="lan@example.com", code=sent["code"])
    assert [http.post("/api/open/verify-otp", json=answer).status for _ in "12"] == [200, 400]
