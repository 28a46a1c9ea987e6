"""Alipay's RSA256 signatures."""

import base64
import re
from urllib.parse import quote, unquote

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.hashes import SHA256

# What a value may look like in each encoding.
ENCODINGS = {"percent": "(?i)([a-z0-9]|%2B|%2F)+(%3D)*", "base64": "[A-Za-z0-9+/]+=*",
             "base64url": "[A-Za-z0-9_-]+=*"}


def content(path, client_id, time, body):
    """The bytes that a request's or a reply's signature covers."""
    return f"POST {path}\n{client_id}.{time}.".encode() + body


def sign(private_key, data, encoding="percent"):
    signature = private_key.sign(data, PKCS1v15(), SHA256())
    if encoding == "base64url":
        return base64.urlsafe_b64encode(signature).decode().rstrip("=")
    text = base64.b64encode(signature).decode()
    return quote(text, safe="") if encoding == "percent" else text


def verify(public_key, data, text, encoding="percent"):
    if not re.fullmatch(ENCODINGS[encoding], text):
        return False
    if encoding == "base64url":
        text = text.replace("-", "+").replace("_", "/") + "=" * (-len(text) % 4)
    try:
        public_key.verify(base64.b64decode(unquote(text)), data, PKCS1v15(), SHA256())
    except (InvalidSignature, ValueError):
        return False
    return True
