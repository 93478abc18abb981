"""Reads YAML and JSON as plain data, and records the line of every key.

Values are built from the parser's events, not by its loader, so that limits apply while reading and no tag
can construct an object.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from derscen.config.text import UNDECODED, label_of, read_text
from derscen.errors import InputError
from derscen.schema import limits
from derscen.schema.scalars import plain, read_scalar
from derscen.schema.section import KeyPath, dotted

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SMART_QUOTED = re.compile("[\u2018\u201a\u201c\u201e\xab](.*)[\u2018\u2019\u201c\u201d\xbb]", re.DOTALL)
_TEXT_TAGS = {"!", "tag:yaml.org,2002:str"}
_VALUE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "null", "timestamp")}
_KNOWN_TAGS = {None, "tag:yaml.org,2002:map", "tag:yaml.org,2002:seq", *_TEXT_TAGS, *_VALUE_TAGS}


@dataclass
class Document:
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    # Each problem that did not stop the parsing, with its line.
    problems: list[tuple[int, str]] = field(default_factory=list)


class Unreadable(Exception):
    """A fault after which the rest of the text cannot be understood."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def read_document(path: Path) -> Any:
    """Read a YAML or JSON file, or standard input for `-`. Keys and dates stay text, as in JSON."""
    document = load_document(path)
    if document.problems:
        raise InputError(*(f"{label_of(path)}:{line}: {problem}" for line, problem in document.problems))
    return plain(document.data)


def load_document(path: Path) -> Document:
    try:
        document = parse_document(read_text(path))
    except Unreadable as error:
        raise InputError(f"{label_of(path)}:{error.line}: {error}") from None
    if document.data is None:
        raise InputError(f"{label_of(path)}:1: the file is empty. Write its keys as YAML or JSON")
    return document


def parse_document(text: str) -> Document:
    try:
        return _YamlReader(yaml.parse(text, Loader=_LOADER)).read()
    except yaml.MarkedYAMLError as error:
        raise _explain_syntax(error, text) from None
    except yaml.YAMLError:
        control = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        raise Unreadable(line, "this is not plain text. Save the file as YAML or JSON, in UTF-8") from None


def _explain_syntax(error: yaml.MarkedYAMLError, text: str) -> Unreadable:
    lines = text.split("\n")
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    opened = error.context_mark.line + 1 if error.context_mark else index + 1
    context = error.context or ""
    if "nesting" in str(error.problem):  # the parser's own limit, met while it looks ahead
        return _too_deep(index + 1)
    if re.match(r" *\t", lines[index]) and "flow" not in context:
        return Unreadable(index + 1, "YAML does not allow a tab as indentation. Indent with spaces")
    if UNDECODED in lines[index]:
        fix = "Save the file as UTF-8"
    elif re.search("escape|hexdecimal|hexadecimal", str(error.problem)):
        fix = "Write a Windows path in single quotes, or with forward slashes"
    elif "flow" in context or "quoted" in context:
        fix = f"Check the commas, and close the bracket or quote opened on line {opened}"
    else:
        fix = "Check the indentation, put a space after each colon, and quote text that holds punctuation"
    line = opened if "simple key" in context else index + 1
    return Unreadable(line, f"this is not valid YAML ({error.problem}). {fix}")


@dataclass
class _YamlNode:
    value: Any  # a scalar, a list of nodes, or a dict of (line, node) by key
    line: int
    text: str | None = None  # a scalar as typed
    span: tuple[int, int] | None = None  # the columns of an unquoted scalar
    size: int = 1


class _YamlReader:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, _YamlNode] = {}
        self._aliases = 0
        self._values = 0
        self._document = Document()

    def read(self) -> Document:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                root = self._node(event, ())
                if root.value is None:
                    continue
                if self._document.lines:
                    raise Unreadable(root.line, "a second document begins here. Remove the --- above it")
                self._document.data = self._unfold(root, (), root.line)
        return self._document

    def _node(self, event: Any, path: KeyPath) -> _YamlNode:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        if event.tag not in _KNOWN_TAGS:
            raise Unreadable(line, f"the tag {event.tag} is not supported. Remove it")
        if len(path) > limits.NESTING:
            raise _too_deep(line)
        values_before = self._values
        self._count(1, line)
        if isinstance(event, yaml.ScalarEvent):
            node = self._scalar(event, path, line)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = [self._node(item, (*path, index)) for index, item in enumerate(self._children())]
            node = _YamlNode(_rejoin_decimal_commas(items), line)
        else:
            node = _YamlNode(self._mapping(path), line)
        node.size = self._values - values_before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: Any, path: KeyPath, line: int) -> _YamlNode:
        text = event.value
        if UNDECODED in text:
            self._report(line, path, f"{text[:60]!r} is not UTF-8 text. Save the file as UTF-8")
        if event.tag in _TEXT_TAGS or (event.style and event.tag not in _VALUE_TAGS):
            return _YamlNode(text, line, text)
        if quoted := _SMART_QUOTED.fullmatch(text):
            return _YamlNode(quoted[1], line, quoted[1])
        return _YamlNode(read_scalar(text), line, text, (event.start_mark.column, event.end_mark.column))

    def _alias(self, anchor: str, line: int) -> _YamlNode:
        self._aliases += 1
        if self._aliases > limits.ALIASES:
            raise Unreadable(line, f"over the limit of {limits.ALIASES:,} aliases. Use fewer")
        if anchor not in self._anchors:
            raise Unreadable(line, f"*{anchor} has no finished anchor before it. Define &{anchor} above")
        self._count(self._anchors[anchor].size, line)
        return self._anchors[anchor]

    def _mapping(self, path: KeyPath) -> dict[str, tuple[int, _YamlNode]]:
        entries: dict[str, tuple[int, _YamlNode]] = {}
        inherited: dict[str, tuple[int, _YamlNode]] = {}
        previous = None
        for event in self._children():
            key = self._node(event, (*path, 0))
            if key.text is None:
                raise Unreadable(key.line, "a key is a list or a mapping. Write it as text")
            node = self._node(next(self._events), (*path, key.text))
            if previous and node.text == "" and _touch(previous, key):
                previous.value = f"{previous.value},{key.text}"  # {cost: 0,15} holds no key "15"
                previous.span = key.span
                continue
            if key.text == "<<" and key.span:
                inherited = _merged(node) | inherited
            elif key.text in entries:
                first = entries[key.text][0]
                self._report(key.line, (*path, key.text), f"duplicate key, first on line {first}. Keep one")
            else:
                entries[key.text] = key.line, node
            previous = node
        return inherited | entries

    def _unfold(self, node: _YamlNode, path: KeyPath, line: int) -> Any:
        """Convert a node to plain data.

        Each alias gets its own copy, so that an override changes only the key that it names.
        """
        if len(path) > limits.NESTING:
            raise _too_deep(line)
        self._document.lines[path] = line
        if isinstance(node.value, list):
            return [self._unfold(item, (*path, index), item.line) for index, item in enumerate(node.value)]
        if isinstance(node.value, dict):
            return {key: self._unfold(item, (*path, key), at) for key, (at, item) in node.value.items()}
        return node.value

    def _count(self, values: int, line: int) -> None:
        self._values += values
        if self._values > limits.VALUES:
            raise Unreadable(
                line,
                f"over the limit of {limits.VALUES:,} values, with aliases expanded. "
                "Use fewer aliases, and keep long series in data files",
            )

    def _report(self, line: int, path: KeyPath, message: str) -> None:
        if len(self._document.problems) < limits.PROBLEMS:
            self._document.problems.append((line, f"{dotted(path)}: {message}" if dotted(path) else message))


def _too_deep(line: int) -> Unreadable:
    return Unreadable(line, f"nesting is over the limit of {limits.NESTING} levels. Check the brackets")


def _merged(node: _YamlNode) -> dict[str, tuple[int, _YamlNode]]:
    sources = node.value if isinstance(node.value, list) else [node]
    if not all(isinstance(source.value, dict) for source in sources):
        raise Unreadable(node.line, "<< merges only mappings. Give it an alias of one, such as <<: *battery")
    return {key: entry for source in reversed(sources) for key, entry in source.value.items()}


def _touch(left: _YamlNode, right: _YamlNode) -> bool:
    """Return whether two numbers have nothing but a comma between them."""
    if not (left.span and right.span and left.line == right.line and left.span[1] + 1 == right.span[0]):
        return False
    return bool(re.fullmatch(r"[-+]?[\d.]+,[\d.]+%?", f"{left.text},{right.text}"))


def _rejoin_decimal_commas(items: list[_YamlNode]) -> list[_YamlNode]:
    """Rejoin numbers that YAML split at a decimal comma.

    Otherwise `[0,15, 0,25]` and `[0,05]` would pass as lists of twice the length. `[1,2,4]` stays three
    items.
    """
    runs = [[item] for item in items[:1]]
    for left, right in pairwise(items):
        if _touch(left, right):
            runs[-1].append(right)
        else:
            runs.append([right])
    only_pairs = len(runs) > 1 and all(len(run) <= 2 for run in runs)
    rejoined = []
    for run in runs:
        zero_padded = any(re.match(r"0\d", str(item.text)) for item in run[1:])
        could_be_one = len(run) > 1 and "." not in str(run[0].text) + str(run[1].text)
        if zero_padded or (only_pairs and could_be_one):
            rejoined.append(_YamlNode(",".join(str(item.text) for item in run), run[0].line))
        else:
            rejoined.extend(run)
    return rejoined
