"""Holds the gateway's replies to conf/openapi.yaml.

The document leaves its objects open, so that clients accept what later releases add. Here they
are closed: a member that this release sends has to be described.
"""

import functools
import re
from pathlib import Path

import jsonschema
import yaml

from sandbox.faults import objects_in

ROOT = Path(__file__).resolve().parents[2]
PROBLEM = "application/problem+json"
DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")

FORMATS = jsonschema.FormatChecker(formats=())
FORMATS.checks("date-time")(lambda value: not isinstance(value, str) or DATE_TIME.fullmatch(value))


@functools.cache
def published():
    text = (ROOT / "conf/openapi.yaml").read_text(encoding="utf-8")
    return Contract(yaml.load(text, yaml.CSafeLoader))


class Contract:
    def __init__(self, document):
        self._document = document
        for node in list(objects_in(document)):
            self._resolve(node)
            if "properties" in node:
                node.setdefault("additionalProperties", False)
        self._validators = {}
        # A literal segment wins over a parameter: /users/me is not /users/{id}.
        templates = sorted(document["paths"], key=lambda template: template.count("{"))
        self._routes = [(_pattern(template), document["paths"][template]) for template in templates]

    def _resolve(self, node):
        """Replace a $ref by its target, as jsonschema's resolver is slow and not thread-safe."""
        if not isinstance(node.get("$ref"), str):
            return
        steps = [step.replace("~1", "/").replace("~0", "~") for step in node.pop("$ref").split("/")]
        target = self._document
        for step in steps[1:]:
            target = target[int(step) if isinstance(target, list) else step]
        if "schemas" in steps or "schema" in steps:
            node["allOf"] = [*node.get("allOf", ()), target]
        else:
            self._resolve(target)
            node.update({**target, **node})

    def check(self, method, target, reply):
        __tracebackhide__ = True
        if fault := self.fault(method, target.partition("?")[0], reply):
            raise AssertionError(f"{method} {target[:200]} breaks openapi.yaml: {fault}\n{reply}")

    def fault(self, method, path, reply):
        """How a reply departs from the document, or None."""
        response = self._response(method.lower(), path, reply.status)
        if response is None:
            return f"status {reply.status} is not described"
        for name, header in response.get("headers", {}).items():
            if header.get("required") and name not in reply.headers:
                return f"the header {name} is missing"
        content = response.get("content")
        if not content:
            return "no body is described" if reply.body else None
        media = {name.partition(";")[0]: entry for name, entry in content.items()}
        if reply.media_type not in media:
            if "*/*" in media or (method == "HEAD" and not reply.media_type):
                return None
            return f"{reply.media_type!r} is not one of {list(media)}"
        schema = media[reply.media_type].get("schema")
        if method == "HEAD" or schema is None:
            return None
        return self._body_fault(schema, reply)

    def _response(self, method, path, status):
        item = next((item for pattern, item in self._routes if pattern.fullmatch(path)), {})
        operation = item.get(method) or (method == "head" and item.get("get"))
        if not operation:
            problem = {"schema": self._document["components"]["schemas"]["Problem"]}
            return {"content": {PROBLEM: problem}} if status >= 400 else None
        responses = {str(key): value for key, value in operation["responses"].items()}
        return next((responses[key] for key in (str(status), f"{status // 100}XX", "default")
                     if key in responses), None)

    def _body_fault(self, schema, reply):
        try:
            value = reply.json if reply.media_type.endswith("json") else reply.text
        except ValueError as error:
            return f"unreadable body: {error}"
        if id(schema) not in self._validators:
            self._validators[id(schema)] = jsonschema.Draft202012Validator(
                schema, format_checker=FORMATS)
        error = jsonschema.exceptions.best_match(self._validators[id(schema)].iter_errors(value))
        return error and f"{error.json_path}: {error.message}"


def _pattern(template):
    parts = re.split(r"\{(\w+)\}", template)
    parts[::2] = map(re.escape, parts[::2])
    parts[1::2] = [".*" if name == "path" else "[^/]+" for name in parts[1::2]]
    return re.compile("".join(parts))
