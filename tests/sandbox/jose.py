"""JSON Web Tokens with real signatures (RFC 7515 and 7518), for RS256, PS256 and ES256."""

import base64
import json

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, padding, utils
from cryptography.hazmat.primitives.hashes import SHA256

PADDINGS = {"RS256": padding.PKCS1v15(), "PS256": padding.PSS(padding.MGF1(SHA256()), 32)}


def new_key():
    """A P-256 key, which is quick to make."""
    return ec.generate_private_key(ec.SECP256R1())


def _encode(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _decode(text):
    return base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))


def _is_ec(key):
    return isinstance(key, ec.EllipticCurvePrivateKey)


def public_jwk(key, kid):
    numbers = key.public_key().public_numbers()
    if _is_ec(key):
        x, y = (_encode(number.to_bytes(32, "big")) for number in (numbers.x, numbers.y))
        return {"kty": "EC", "crv": "P-256", "kid": kid, "x": x, "y": y}
    return {"kty": "RSA", "kid": kid, "n": _encode(numbers.n.to_bytes(key.key_size // 8, "big")),
            "e": _encode(numbers.e.to_bytes(3, "big"))}


def sign(key, claims, **header):
    header = {"alg": "ES256" if _is_ec(key) else "RS256", **header}
    content = ".".join(_encode(json.dumps(part).encode()) for part in (header, claims))
    if _is_ec(key):
        halves = utils.decode_dss_signature(key.sign(content.encode(), ec.ECDSA(SHA256())))
        signature = b"".join(half.to_bytes(32, "big") for half in halves)
    else:
        signature = key.sign(content.encode(), PADDINGS[header["alg"]], SHA256())
    return f"{content}.{_encode(signature)}"


def verify(key, token):
    """The header and the claims. Raises ValueError unless the private `key` made the token."""
    header, claims, signature = map(_decode, token.split("."))
    header, content = json.loads(header), token.rpartition(".")[0].encode()
    try:
        if _is_ec(key) and header["alg"] == "ES256":
            halves = (int.from_bytes(half, "big") for half in (signature[:32], signature[32:]))
            key.public_key().verify(
                utils.encode_dss_signature(*halves), content, ec.ECDSA(SHA256()))
        elif not _is_ec(key):
            key.public_key().verify(signature, content, PADDINGS[header["alg"]], SHA256())
        else:
            raise InvalidSignature
    except (InvalidSignature, KeyError) as error:
        raise ValueError("the signature is wrong") from error
    return header, json.loads(claims)
