"""The simulated wallet is as strict as its documents, and signs as Ant's own SDK does."""

import base64
import datetime
import json

import pytest
from cryptography.hazmat.primitives.serialization import load_der_public_key

from harness import Client
from sandbox import rsa256
from sandbox.alipay import WALLETS, Result, Signature

# Made by Ant's Python SDK with a throwaway key.
VECTOR_KEY = (
    "MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAuG+IG52syLXcJa8vhRkdiKToh92dpy1kbE3A5KDbBz"
    "S2DMhv5CxAZb1BzTF0DeG8+Y7lApqIZl33zRrzbQF1z4prhwdCrPohzT5lkaKcNppi/T6pbqKifbY2Rv4xRJdU"
    "pljmHQ22GolVqoPtrqdInnB1iD27cdZ/ZrSBqDohi6CZN6g7gXkneioEmbPzMGtblNp43Vh08PdrPUzmulj4lH"
    "4lRYCvLJPdw+jeheKb/zVGLjvgXZy4ryuA6j04fOKa7Qp40jGyh/zwnltsc1Dv/CKBjhLbVrzX1T6CuFcqiOQk"
    "aRNGdaKHO8eG1aYBxqIHiSbeqIM9BJ+jMFH3MU+5pwIDAQAB")
VECTORS = {
    "request": (
        "2024-01-02T03:04:05.678+08:00",
        '{"accessToken":"TESTTOKEN0001","authClientId":"TEST_CLIENT_0001"}',
        "Y%2BXP5nI1TD4QCFZvlDqpMxK6SkxIURlrrTyl4DSur2WDF0udbn%2F5RitTZRggSC5%2F%2FQR8AkGw5VIGBr"
        "1cHjI7JLjutbGgczs0IAVc%2F7ym46OgxVmcS5a1mgZojbBBYibVFNoUge09R8dQMDhHjxWw2pm5E4kWOOIA1g"
        "ibpDicB%2BIm3BO8fTB5o0j5gwJnfbIu%2BDeCgwY9PLvXJ8fXWwrmZWgCNoWSB1wh36zPaRCkMT0Gl%2B4mDt"
        "bLXu1hJz2NMvk72D9pPITEJO28WpFcVtUmWNp7eSIFrJNFMCA%2BNt8MznXeP6bmiPx2vFJyhuVMmqeuKkllXl"
        "j%2FzD1XZANXBG2%2FtQ%3D%3D"),
    "reply": (
        "2024-01-02T03:04:06+08:00",
        '{"result":{"resultCode":"SUCCESS","resultStatus":"S","resultMessage":"success"},'
        '"userInfo":{"userId":"1001","nickName":"小明"}}',
        "KmrdmVf62qXH88ATveMd1NHdc88yvxby%2BNTJAYUO8XXBzOT6yGuR69IzCkoDMOayN4Japb8qqvXE5qVKZlyN"
        "%2BWxolor2ePNb9nGggDPbd6mLPFEfsejgxhZhKfG6q%2F6s3%2BoaLdB%2FWwvHfAbgRHGlhvbxZ%2F7g%2FN"
        "Ch8a22yuzgsrE%2FXPpLL6IraaLn87v4%2B%2FryWur%2B45rgucRVq2ZvBthbvKKomeClFbj2M1BilMvaVMfI"
        "XTRZEbm%2FwTchu3mKYMZKbDCDwhNRM%2FRwydP3JykmRxlMhSiC6PlRQoFWtcaZxnONK9ETFoQjPKuDHlHCKk"
        "VI1Q0Ko57XV5CufvzQnPdMRA%3D%3D"),
}


@pytest.fixture
def wallet(sandbox):
    return sandbox.wallet


def call(wallet, endpoint, key=None, signed_prefix="/api/open", age=0, **fields):
    """Return the reply's body, with its code and whether its signature is good."""
    path = getattr(wallet.assumed, f"{endpoint}_path")
    body = json.dumps({"appId": wallet.app_id, "authClientId": wallet.auth_client_id, **fields})
    now = (datetime.datetime.now().astimezone() - datetime.timedelta(seconds=age)).isoformat()
    signature = rsa256.sign(key or wallet.merchant_key, rsa256.content(
        signed_prefix + path, wallet.client_id, now, body.encode()))
    reply = Client(wallet.port, validate=False).post("/api/open" + path, body=body, headers={
        "Client-Id": wallet.client_id, "Request-Time": now,
        "Signature": f"algorithm=RSA256,keyVersion=1,signature={signature}"})
    signed = rsa256.verify(
        wallet.wallet_key.public_key(),
        rsa256.content(signed_prefix + path, wallet.client_id, reply.headers["Response-Time"],
                       reply.body),
        reply.headers.get("Signature", "").partition("signature=")[2])
    return {**reply.json, "code": reply.json["result"]["resultCode"], "signed": signed}


@pytest.mark.parametrize("name", VECTORS)
def test_vector(name):
    time, body, signature = VECTORS[name]
    key = load_der_public_key(base64.b64decode(VECTOR_KEY))
    data = rsa256.content(
        "/api/open/v2/users/inquiryUserInfo", "TEST_CLIENT_0001", time, body.encode())
    assert rsa256.verify(key, data, signature)
    assert not rsa256.verify(key, data + b"\n", signature)
    assert not rsa256.verify(key, data, signature.replace("%2B", "+"))


def test_grant_is_spent_rotated_and_revoked(wallet):
    user = wallet.add_user()
    exchange = {"grantType": "AUTHORIZATION_CODE", "authCode": wallet.issue_code(user)}
    old = call(wallet, "token", **exchange)
    assert old["signed"] and old["customerId"] == user.subject
    assert call(wallet, "token", **exchange)["code"] == "USED_AUTHCODE"
    wallet.expire_tokens()
    assert call(wallet, "user", accessToken=old["accessToken"])["code"] == "EXPIRED_ACCESS_TOKEN"

    refresh = {"grantType": "REFRESH_TOKEN", "refreshToken": old["refreshToken"]}
    new = call(wallet, "token", **refresh)
    assert call(wallet, "token", **refresh)["code"] == "USED_REFRESH_TOKEN"
    assert call(wallet, "user", accessToken=new["accessToken"])["userInfo"] == user
    assert call(wallet, "revoke", accessToken=new["accessToken"])["code"] == "SUCCESS"
    assert call(wallet, "user", accessToken=new["accessToken"])["code"] == "INVALID_ACCESS_TOKEN"


def test_requests_are_checked(wallet):
    token = wallet.issue_token(wallet.add_user())

    def code(**changes):
        return call(wallet, "user", accessToken=token, **changes)["code"]

    assert code(key=wallet.wallet_key) == code(signed_prefix="") == "INVALID_SIGNATURE"
    assert code(age=600) == "TIMESTAMP_INVALID"
    assert code(appId=None) == "PARAM_ILLEGAL"
    assert code(authClientId="other") == "INVALID_AUTH_CLIENT"
    wallet.assume(**WALLETS["vodapay"])
    assert (code(), code(signed_prefix="")) == ("INVALID_SIGNATURE", "SUCCESS")


@pytest.mark.parametrize("kind", Signature.KINDS)
def test_spoiled_signature(wallet, kind):
    wallet.inject(Signature(kind), times=1)
    wallet.inject(Result("UNKNOWN_EXCEPTION"))
    replies = [call(wallet, "user", accessToken="any") for _ in range(2)]
    assert [reply["signed"] for reply in replies] == [False, True]
    assert replies[0]["result"]["resultStatus"] == "U"
