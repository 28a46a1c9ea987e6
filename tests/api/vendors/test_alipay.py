"""The Alipay adapter."""

from harness import assert_ok, assert_problem, user_path
from harness.steps import NO_CACHE, fetch, fields_of, log_in, redeem, whose
from sandbox import Alipay, faults, keys
from sandbox.alipay import WALLETS, Result, Signature
from sandbox.test_alipay import VECTOR_KEY, VECTORS

MISCONFIGURED = 502, "provider_misconfigured"
V1 = {"app_id": None, "auth_client_id": None, "token_path": "/v1/authorizations/applyToken",
      "revoke_path": "/v1/authorizations/cancelToken"}
# As docs/vendors/alipay.md gives them.
WALLET_SETTINGS = {
    "platform": {},
    "gcash": {},
    "claro": {"time_format": "epoch_ms", "headers": {"Merchant-Id": "sandbox-merchant"}},
    "vodapay": {"sign_prefix": False, "time_format": "iso",
                "user_info_path": "/v2/customers/user/inquiryUserInfo"},
    "tng": {**V1, "user_info_path": "/v1/customers/user/inquiryUserInfoByAccessToken"},
    "superqi": {**V1, "sign_prefix": False, "signature_encoding": "base64",
                "user_info_path": "/v1/users/inquiryUserInfo"},
}


def live_through(api, name, wallet):
    """A login, a refresh, a read and a logout."""
    user = wallet.add_user()
    code = wallet.issue_code(user)
    token = assert_ok(redeem(api, name, code), 201)["token"]
    assert_problem(redeem(api, name, code), 400, "invalid_grant")
    for _ in range(2):
        wallet.expire_tokens()
        assert assert_ok(fetch(api, name, user))["nickname"] == user["nickName"]
    assert_ok(api.delete("/sessions/current", token=token), 204)
    assert (wallet.count("refresh"), wallet.live_tokens()) == (2, []), name


def test_mapping(api, sandbox):
    wallet = sandbox.wallet
    user = wallet.add_user(
        nickName="Ilse", avatar="http://example.com/a.htm?id=1", gender="FEMALE",
        userName={"fullName": "Ilse M Varga", "firstName": "Ilse", "middleName": "M",
                  "lastName": "Varga"}, birthDate="1991-11-05", nationality="HU",
        loginIdInfos=[{"loginId": "ilse@example.com", "loginIdType": "EMAIL"}],
        contactInfos=[{"contactNo": "5550100", "contactType": "TELEPHONE"},
                      {"contactNo": "5550199", "contactType": "MOBILE_PHONE"}],
        userAddresses=[{"region": "HU", "state": "BU", "city": "Budapest", "address1": "1 Fő utca",
                        "address2": "2nd floor", "zipCode": "1011"}])
    for found in (log_in(api, "wallet", wallet, user)["user"], fetch(api, "wallet", user).json,
                  whose(api, "wallet", wallet.issue_token(user)).json):
        assert fields_of(found) == {
            "nickname": "Ilse", "name": "Ilse M Varga", "given_name": "Ilse", "middle_name": "M",
            "family_name": "Varga", "picture": "http://example.com/a.htm?id=1", "gender": "female",
            "email": "ilse@example.com", "phone_number": "5550199", "birthdate": "1991-11-05",
            "nationality": "HU", "status": "active",
            "address": {"country": "HU", "region": "BU", "locality": "Budapest",
                        "street_address": "1 Fő utca\n2nd floor", "postal_code": "1011"}}

    def read_as(**info):
        wallet.inject(faults.Rewrite(lambda body: body.update(userInfo=info)), times=1)
        return fetch(api, "wallet", user)

    for given, expected in [
        ({}, {}),
        ({"gender": "M", "status": "FROZEN"}, {"gender": "male", "status": "frozen"}),
        ({"gender": "F", "status": "INACTIVE"}, {"gender": "female", "status": "inactive"}),
        ({"gender": "MALE", "status": "OTHER", "userName": {"firstName": None}},
         {"gender": "male", "status": "inactive"}),
        ({"birthday": "1991-11-05T00:00:00+08:00", "gender": "X"}, {"birthdate": "1991-11-05"}),
        ({"loginIdInfos": [
            {"loginIdType": "MOBILE_PHONE", "maskLoginId": "55***99", "hashLoginId": "9f86d0"},
            {"loginIdType": "EMAIL", "loginId": "i***@example.com"},
            {"loginIdType": "MOBILE_PHONE", "loginId": "5550xxx"},
            {"loginIdType": "EMAIL", "loginId": "9f86d081" * 8},
            {"loginIdType": "OTHER", "loginId": "ilse"}]}, {}),
        ({"userAddresses": [{"address1": "", "address2": "Back door"}]},
         {"address": {"street_address": "Back door"}}),
        ({"extendInfo": '{"tier": 2, "accessToken": "t"}'},
         {"attributes": {"extendInfo": {"tier": 2}}}),
        ({"userName": {"firstName": "Wen", "secondName": "Li"}, "userNameInArabic": "ون"},
         {"given_name": "Wen", "attributes": {"userNameInArabic": "ون"}}),
    ]:
        assert fields_of(assert_ok(read_as(**given))) == expected

    for given, name in [
        ({"userName": "Ilse"}, "userName"), ({"userName": {"fullName": [7]}}, "fullName"),
        ({"contactInfos": ["5550199"]}, "contactInfos"), ({"userAddresses": [[]]}, "userAddresses"),
        ({"contactInfos": [{"contactType": "EMAIL", "contactNo": {}}]}, "contactNo"),
        ({"loginIdInfos": [{"loginIdType": True, "loginId": "a"}]}, "loginIdType"),
        ({"userAddresses": [{"city": ["Budapest"]}]}, "city"),
    ]:
        assert_problem(read_as(**given), 502, "provider_error", naming=name)


def test_reads_need_the_users_grant(api, sandbox):
    wallet = sandbox.wallet
    user = wallet.add_user()
    assert_problem(api.get(user_path("wallet", user)), 403, "consent_required")
    assert_problem(api.get("/users?provider=wallet"), 422, "unsupported")
    assert wallet.count() == 0

    session = assert_ok(redeem(api, "wallet", wallet.issue_code(user, ("auth_base",))), 201)
    assert fields_of(session["user"]) == {}
    assert_ok(api.get(user_path("wallet", user)))

    wallet.withdraw_consent(user)
    assert_problem(fetch(api, "wallet", user), 403, "consent_required")
    assert_problem(api.get("/users/me", token=session["token"]), 401, "invalid_user_token")


def test_each_wallet(start_gateway, sandbox):
    assert WALLET_SETTINGS.keys() == WALLETS.keys()
    wallets = {name: sandbox.another(Alipay, **assumed) for name, assumed in WALLETS.items()}
    api = start_gateway(providers={
        name: wallet.settings(**WALLET_SETTINGS[name]) for name, wallet in wallets.items()}).api
    for name, wallet in wallets.items():
        live_through(api, name, wallet)

    # TnG's table misspells a member.
    def misspell(body):
        body["refershTokenExpiryTime"] = body.pop("refreshTokenExpiryTime")

    wallets["tng"].inject(faults.Rewrite(misspell), "token")
    log_in(api, "tng", wallets["tng"], wallets["tng"].add_user())


def test_each_assumption(start_gateway, sandbox):
    cases = {
        "url": ({"signature_encoding": "base64url", "signature_separator": ", ",
                 "key_version": "0"},
                {"signature_encoding": "base64url", "key_version": 0}),
        "status": ({"failure_status": 400, "utc_offset_hours": 8.5, "gender_form": "letter"}, {}),
        "reuse": ({"refresh_rotates": False, "refresh_ends_access_token": False, "edition": "page"},
                  {"customer_belongs_to": "GCASH", "extend_info": '{"memo":"m"}'}),
        "bare": ({"tls": True, "prefix": ""},
                 {"private_key": keys.private_text(keys.rsa_key("merchant"), pem=False),
                  "wallet_public_key": keys.public_text(keys.rsa_key("wallet"), pem=False)}),
    }
    wallets = {name: sandbox.another(Alipay, **assumed) for name, (assumed, _) in cases.items()}
    api = start_gateway(providers={
        name: wallet.settings(**cases[name][1]) for name, wallet in wallets.items()}).api
    for name, wallet in wallets.items():
        live_through(api, name, wallet)
    sent = wallets["reuse"].calls("token")[0].json
    assert (sent["customerBelongsTo"], sent["extendInfo"]) == ("GCASH", '{"memo":"m"}')


def test_a_logout_revokes_even_after_the_access_token_has_expired(gateway, sandbox):
    api, wallet = gateway.api, sandbox.wallet
    session = log_in(api, "wallet", wallet, wallet.add_user())
    wallet.expire_tokens()
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert wallet.live_tokens() == []
    assert not any(credential.good for credential in wallet.refresh_tokens.values())

    session = log_in(api, "wallet", wallet, wallet.add_user())
    wallet.expire_tokens(refresh_too=True)
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert "not revoked" not in gateway.stderr


def test_a_logout_does_not_resend_an_unanswered_refresh_token(api, sandbox):
    wallet = sandbox.wallet
    user = wallet.add_user()
    session = log_in(api, "wallet", wallet, user)
    wallet.expire_tokens()
    # A proxy in front of the vendor would turn a dropped connection into an answer, its own 502.
    wallet.inject(faults.Truncate(), "refresh", times=1)
    assert fetch(api, "wallet", user).status in (502, 503)
    assert_ok(api.delete("/sessions/current", token=session["token"]), 204)
    assert wallet.count("refresh") == 1


def test_the_two_signature_vectors(start_gateway, sandbox):
    wallet = sandbox.wallet
    api = start_gateway(providers={
        "wallet": {"client_id": "TEST_CLIENT_0001", "wallet_public_key": VECTOR_KEY}}).api

    def answered_with(time, body, signature):
        wallet.inject(faults.Respond(200, body, {
            "Content-Type": "application/json; charset=UTF-8", "Response-Time": time,
            "Signature": f"algorithm=RSA256, keyVersion=1, signature={signature}"}), times=1)
        return whose(api, "wallet", "TESTTOKEN0001", headers=NO_CACHE)

    found = assert_ok(answered_with(*VECTORS["reply"]))
    assert (found["id"], found["nickname"]) == ("wallet:1001", "小明")

    # Its private key is gone, so the request's vector can only be verified: it gets past that.
    assert_problem(answered_with(*VECTORS["request"]), 502, "provider_error", naming="documents")
    for time, body, signature in VECTORS.values():
        assert_problem(answered_with(time, body + "\n", signature), 502, "provider_error",
                       naming="does not verify")


def test_nothing_unsigned_is_believed(api, sandbox):
    wallet = sandbox.wallet
    user = wallet.add_user()
    log_in(api, "wallet", wallet, user)
    for kind in Signature.KINDS:
        wallet.inject(Signature(kind), times=3)
        assert_problem(fetch(api, "wallet", user), 502, "provider_error", naming="sign")
        assert_problem(redeem(api, "wallet", wallet.issue_code(user)), 502, "provider_error",
                       naming="sign")
        wallet.inject(Result("INVALID_ACCESS_TOKEN"), times=1)
        assert_problem(fetch(api, "wallet", user), 502, "provider_error", naming="sign")
    assert_ok(fetch(api, "wallet", user))
    assert wallet.count("refresh") == 0


def test_wrong_settings_are_never_the_callers_fault(start_gateway, sandbox):
    wallet = sandbox.wallet
    mistakes = {"client_id": "1", "auth_client_id": "1", "app_id": "1", "key_version": 2,
                "private_key": keys.private_text(keys.rsa_key("wallet")), "sign_prefix": False,
                "signature_encoding": "base64url", "user_info_path": "/v2/other"}
    api = start_gateway(providers={
        name: wallet.settings(**{name: value}) for name, value in mistakes.items()}).api
    token = wallet.issue_token(wallet.add_user())
    for signed in (False, True):
        wallet.assume(rejections_signed=signed)
        for name in mistakes:
            assert_problem(whose(api, name, token), *MISCONFIGURED)
    wallet.assume(clock_skew=-1)
    assert_problem(whose(api, "wallet", token), *MISCONFIGURED, naming="clock")


def test_every_documented_code(start_gateway, sandbox):
    wallet = sandbox.wallet
    api = start_gateway(providers={"v1": wallet}).api
    requests = {"me": lambda: whose(api, "wallet", "T0KEN"),
                "token": lambda: redeem(api, "wallet", "C0DE")}
    for endpoint, expected, codes in [
        ("me", (401, "invalid_user_token"), "INVALID_ACCESS_TOKEN EXPIRED_ACCESS_TOKEN"),
        ("me", MISCONFIGURED, "INVALID_AUTH_CLIENT EXPIRED_AGENT_TOKEN INVALID_AGENT_TOKEN "
                              "INVALID_API ACCESS_DENIED INVALID_SIGNATURE SIGNATURE_INVALID"),
        ("me", (502, "provider_error"), "PROCESS_FAIL PARAM_ILLEGAL NEW_CODE USED_AUTHCODE"),
        ("token", (400, "invalid_grant"), "INVALID_AUTHCODE USED_AUTHCODE EXPIRED_AUTHCODE "
                                          "INVALID_CODE USED_CODE EXPIRED_CODE"),
        ("token", MISCONFIGURED, "AUTH_CLIENT_UNSUPPORTED_GRANT_TYPE INVALID_AUTH_CLIENT "
                                 "INVALID_AUTH_CLIENT_STATUS REFERENCE_CLIENT_ID_NOT_MATCH"),
        ("token", (503, "provider_unavailable"), "UNKNOWN_EXCEPTION"),
    ]:
        for code in codes.split():
            wallet.inject(Result(code), endpoint, times=1)
            problem = assert_problem(requests[endpoint](), *expected)
            assert code.lower() in str(problem).lower().replace(" ", "_")

    # U may be tried again where that is harmless; A is not a success.
    token = wallet.issue_token(wallet.add_user())
    wallet.inject(Result("ACCEPT", "A"), times=1)
    assert_problem(whose(api, "wallet", token), 502, "provider_error")
    wallet.inject(Result(), times=1)
    assert_ok(whose(api, "wallet", token))

    for code in ("INVALID_REFRESH_TOKEN", "USED_REFRESH_TOKEN", "EXPIRED_REFRESH_TOKEN"):
        user = wallet.add_user()
        log_in(api, "wallet", wallet, user)
        wallet.expire_tokens()
        wallet.inject(Result(code), "refresh", times=1)
        assert_problem(fetch(api, "wallet", user), 403, "consent_required")

    for name, status in (("wallet", "F"), ("v1", "U")):
        wallet.assume(calls_per_minute=0, throttled_status=status)
        reply = whose(api, name, "token")
        assert_problem(reply, 429, "rate_limited")
        assert int(reply.headers["Retry-After"]) >= 1
