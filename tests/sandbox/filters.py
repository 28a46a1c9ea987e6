"""minapp's `where` and IMKIT's MongoDB filters, each compiled to a test on a user."""

import operator
import re

MISSING = object()
COMPARISONS = {"$lt": operator.lt, "$lte": operator.le, "$gt": operator.gt, "$gte": operator.ge}
KINDS = {bool: "boolean", int: "number", float: "number", str: "string", list: "array",
         dict: "object", type(None): "null"}


class BadFilter(Exception):
    pass


def kind_of(value):
    return KINDS.get(type(value))


def pinned_ids(condition, field):
    """The only ids that a valid filter can match, or None; this spares a look-up the scan."""
    for clause in condition.get("$and", ()):
        if (ids := pinned_ids(clause, field)) is not None:
            return ids
    if field not in condition:
        return None
    test = condition[field]
    if not isinstance(test, dict):
        return {str(test)}
    if "$eq" in test:
        return {str(test["$eq"])}
    return set(map(str, test["$in"])) if "$in" in test else None


def _expect(name, operand, *kinds):
    if kind_of(operand) not in kinds:
        raise BadFilter(f"{name} takes a value of type {' or '.join(kinds)}")
    return operand


def _on_members(test):
    """In both languages a test on an array is also tried on each of its members."""
    return lambda value: test(value) or (isinstance(value, list) and any(map(test, value)))


def _one_of(operands):
    plain = {(kind_of(one), one) for one in operands if not isinstance(one, (list, dict))}

    def test(value):
        if isinstance(value, (list, dict)):
            return value in operands
        value = None if value is MISSING else value
        return (kind_of(value), value) in plain

    return _on_members(test)


def _regex(pattern, options):
    _expect("$regex", pattern, "string")
    if "\0" in pattern or not re.fullmatch("[imsx]*", _expect("$options", options, "string")):
        raise BadFilter("bad regular expression or options")
    try:
        search = re.compile(pattern, sum(re.RegexFlag[one.upper()] for one in set(options))).search
    except re.error as error:
        raise BadFilter(f"bad regular expression: {error}") from None
    return _on_members(lambda value: isinstance(value, str) and bool(search(value)))


def _shared_operator(name, operand, beside):
    """The test on a value for an operator that both languages have."""
    if name in ("$eq", "$ne", "$in", "$nin"):
        test = _one_of([operand] if name in ("$eq", "$ne") else _expect(name, operand, "array"))
        return test if name in ("$eq", "$in") else lambda value: not test(value)
    if name in COMPARISONS:
        kind = kind_of(_expect(name, operand, "number", "string"))
        return _on_members(
            lambda value: kind_of(value) == kind and COMPARISONS[name](value, operand))
    if name == "$exists":
        _expect(name, operand, "boolean")
        return lambda value: (value is not MISSING) == operand
    if name == "$regex":
        return _regex(operand, beside.get("$options", ""))
    if name == "$options" and "$regex" in beside:
        return lambda value: True
    raise BadFilter(f"unknown operator {name}")


class _Language:
    def __init__(self, assumed):
        self.assumed = assumed

    def compile(self, condition):
        tests = [self.combination(name, operand) if name in ("$and", "$or")
                 else self.field(name, operand)
                 for name, operand in _expect("a condition", condition, "object").items()]
        return tests[0] if len(tests) == 1 else lambda user: all(test(user) for test in tests)

    def combination(self, name, clauses):
        if not _expect(name, clauses, "array"):
            raise BadFilter(f"{name} is empty")
        tests = [self.compile(clause) for clause in clauses]
        combine = all if name == "$and" else any
        return lambda user: combine(test(user) for test in tests)


class Where(_Language):
    """minapp's language, over `columns`: the kind of each field by its name."""

    SIBLINGS = ("$icontains", "$regex", "$options", "$exists", "$all", "$has_key")

    def __init__(self, assumed, columns):
        super().__init__(assumed)
        self.columns = columns

    def compile(self, condition):
        if len(_expect("a condition", condition, "object")) > 1 and not self.assumed.loose_where:
            raise BadFilter("several conditions need $and")
        return super().compile(condition)

    def field(self, field, operators):
        if field not in self.columns and self.assumed.unknown_field == "refuse":
            raise BadFilter(f"unknown field {field}")
        if self.assumed.loose_where and not isinstance(operators, dict):
            operators = {"$eq": operators}
        count = len(_expect(field, operators, "object").keys() - {"$options"})
        if count == 0 or (count > 1 and not self.assumed.loose_where):
            raise BadFilter(f"{field} takes one operator")
        tests = [self._operator(name, operand, operators) for name, operand in operators.items()]
        if self.assumed.mistyped_operand == "refuse":
            self._check_types(field, operators)
        if field not in self.columns:
            return lambda user: False
        return lambda user: all(test(user.get(field, MISSING)) for test in tests)

    def _check_types(self, field, operators):
        kind = self.columns.get(field)
        if kind not in ("string", "number", "boolean"):
            return
        for name, operand in operators.items():
            if name not in ("$isnull", "$exists"):
                for one in operand if isinstance(operand, list) else [operand]:
                    _expect(field, one, kind)

    def _operator(self, name, operand, beside):
        if name in self.SIBLINGS and not self.assumed.sibling_operators:
            raise BadFilter(f"unknown operator {name}")
        if name in ("$contains", "$icontains"):
            fold = str if name == "$contains" else str.lower
            part = fold(_expect(name, operand, "string"))
            return lambda value: isinstance(value, str) and part in fold(value)
        if name == "$isnull":
            _expect(name, operand, "boolean")
            return lambda value: (value is None or value is MISSING) == operand
        if name == "$range":
            if len(_expect(name, operand, "array")) != 2:
                raise BadFilter("$range takes a start and an end")
            names = ("$gte", "$lte" if self.assumed.range_includes_end else "$lt")
            above, below = (_shared_operator(*bound, {}) for bound in zip(names, operand))
            return lambda value: above(value) and below(value)
        if name == "$all":
            _expect(name, operand, "array")
            return lambda value: isinstance(value, list) and all(one in value for one in operand)
        if name == "$has_key":
            _expect(name, operand, "string")
            return lambda value: isinstance(value, dict) and operand in value
        return _shared_operator(name, operand, beside)


class Mongo(_Language):
    """The part of MongoDB's language that IMKIT documents."""

    def combination(self, name, clauses):
        if not self.assumed.logical_operators:
            raise BadFilter(f"unknown operator {name}")
        return super().combination(name, clauses)

    def field(self, field, operators):
        if field.startswith("$") or "\0" in field:
            raise BadFilter(f"unknown operator {field}")
        if not (isinstance(operators, dict) and any(name.startswith("$") for name in operators)):
            operators = {"$eq": operators}
        tests = [self._operator(name, operand, operators) for name, operand in operators.items()]
        path = field.split(".")

        def matches(value):
            for name in path:
                value = value.get(name, MISSING) if isinstance(value, dict) else MISSING
            return all(test(value) for test in tests)

        return matches

    @staticmethod
    def _operator(name, operand, beside):
        if name == "$type":
            kind = {"bool": "boolean"}.get(_expect(name, operand, "string"), operand)
            return lambda value: kind_of(value) == kind
        return _shared_operator(name, operand, beside)
