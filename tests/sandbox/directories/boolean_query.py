"""The grammar that Okta's, Graph's and Auth0's searches share: `or`, `and` and brackets."""

import collections
import re


class BadQuery(Exception):
    pass


class Parser:
    """Compiles a query to `test`, a function of a user. A subclass reads the comparisons."""

    TOKEN = None  # A pattern for each word, quoted text and mark of the language.
    OR, AND = "or", "and"

    def __init__(self, text):
        self._tokens, position, text = collections.deque(), 0, text.strip()
        pattern = re.compile(rf"\s*({self.TOKEN})")
        while position < len(text):
            if not (match := pattern.match(text, position)):
                raise BadQuery(f"Syntax error at position {position}")
            self._tokens.append(match[1])
            position = match.end()
        self.test = self._any_of()
        if self._tokens:
            raise BadQuery(f"Unexpected {self._tokens[0]}")

    def comparison(self):
        """Take the tokens of one comparison, and return its test."""
        raise NotImplementedError

    def take(self, pattern):
        """The next token, which must match."""
        if not (token := self.accept(pattern)):
            raise BadQuery(f"Unexpected {self._tokens[0] if self._tokens else 'end'}")
        return token

    def accept(self, pattern):
        """The next token if it matches, or else None."""
        if self._tokens and re.fullmatch(pattern, self._tokens[0]):
            return self._tokens.popleft()
        return None

    def _any_of(self):
        tests = [self._all_of()]
        while self.accept(self.OR):
            tests.append(self._all_of())
        return lambda user: any(test(user) for test in tests)

    def _all_of(self):
        tests = [self._term()]
        while self.accept(self.AND):
            tests.append(self._term())
        return lambda user: all(test(user) for test in tests)

    def _term(self):
        if not self.accept(r"\("):
            return self.comparison()
        test = self._any_of()
        self.take(r"\)")
        return test


DOUBLE_QUOTED = r'"(?:[^"\\]|\\.)*"'


def unescape(quoted):
    """The text of a DOUBLE_QUOTED token."""
    return re.sub(r"\\(.)", r"\1", quoted[1:-1])
