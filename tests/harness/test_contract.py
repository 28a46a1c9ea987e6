"""The check against the OpenAPI document passes right replies, and only those."""

import json
from email.message import Message

import pytest
import yaml

from harness.client import Response
from harness.contract import PROBLEM, Contract

DOCUMENT = """
paths:
  /users/{id}:
    get:
      responses:
        "200": {$ref: "#/components/responses/User"}
        "304": {description: Unchanged}
  /users/me:
    get:
      responses: {"204": {description: Nobody}}
  /proxy/{path}:
    get:
      responses: {default: {content: {"*/*": {}}}}
components:
  responses:
    User:
      headers: {ETag: {$ref: "#/components/headers/ETag"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/User"}}}
  headers:
    ETag: {required: true}
  schemas:
    Problem: {required: [code]}
    User:
      properties:
        created_at: {format: date-time}
        friend: {$ref: "#/components/schemas/User"}
        id: {type: string}
        attributes: {properties: {}, additionalProperties: true}
"""
USER = {"Content-Type": "application/json", "ETag": "x"}


@pytest.mark.parametrize("request_line, status, headers, body, fault", [
    ("GET /users/a", 200, USER, {"id": "a", "friend": {"id": "b"}}, None),
    ("GET /users/a", 200, USER, {"friend": {"id": 1}}, "$.friend.id"),
    ("GET /users/a", 200, USER, {"friend": {"password": "x"}}, "'password' was unexpected"),
    ("GET /users/a", 200, USER, {"attributes": {"anything": 1}}, None),
    ("GET /users/a", 200, USER, {"created_at": "today"}, "date-time"),
    ("GET /users/a", 200, {"Content-Type": "application/json"}, {}, "ETag"),
    ("GET /users/a", 200, {**USER, "Content-Type": "text/html"}, {}, "text/html"),
    ("GET /users/a", 500, USER, {}, "status 500"),
    ("GET /users/a", 304, {}, {}, "no body"),
    ("HEAD /users/a", 200, USER, None, None),
    ("GET /users/me", 200, USER, {}, "status 200"),
    ("GET /users/a/b", 200, USER, {}, "status 200"),
    ("PUT /users/a", 405, {"Content-Type": PROBLEM}, {"code": "x"}, None),
    ("GET /other", 404, {"Content-Type": PROBLEM}, {}, "'code'"),
    ("GET /proxy/a/b", 418, {}, "anything", None),
])
def test_reply(request_line, status, headers, body, fault):
    reply = Response(status, Message(), b"" if body is None else json.dumps(body).encode())
    for name, value in headers.items():
        reply.headers[name] = value
    found = Contract(yaml.safe_load(DOCUMENT)).fault(*request_line.split(), reply)
    assert fault in found if fault else found is None
