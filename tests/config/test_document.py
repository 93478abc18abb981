import io
import json
from pathlib import Path

import pytest
import yaml

from derscen.config import read_document
from derscen.errors import InputError
from derscen.schema import limits


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "state.yaml"
        path.write_text(text, encoding="utf-8")
        return read_document(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_unicode_encoding_and_line_ending_reads_alike(load, study, encoding, newline):
    text = "currency: €\n" + study
    assert load(text=text.replace("\n", newline).encode(encoding)) == load("currency=€")


def test_a_code_page_passes_in_a_comment_and_is_never_guessed_in_a_value(load, problem, study):
    assert load(text=("# in £\n" + study).encode("cp1252")) == load()
    refusal = problem(text=("currency: £\n" + study).encode("cp1252"))
    assert refusal.startswith("farm.yaml:1: currency:") and "UTF-8" in refusal


def test_json_indented_with_tabs_is_a_config(load, study):
    data = yaml.safe_load(study) | {"name": "wind 🌬"}
    assert load(text=json.dumps(data, indent="\t")) == load("name=wind 🌬")
    assert load(text=json.dumps(data, separators=(",", ":"))) == load("name=wind 🌬")


def test_text_pasted_from_a_web_page_reads_as_it_looks(load, study):
    pasted = study.replace(" ", "\xa0").replace("wind.csv", "“wind.csv”") + "\t\n\u200b"
    assert load(text=pasted) == load()


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1e3", 1000.0),
        ("010", 10),
        ("1_000", 1000),
        (".5", 0.5),
        ("\N{MINUS SIGN}2", -2),
        ("1:30", "1:30"),
        ("0x10", "0x10"),
        ("no", "no"),
        ("True", True),
        ("'7'", "7"),
        ("!!str 7", "7"),
        ("2019-01-31", "2019-01-31"),
        ("[1,2,4]", [1, 2, 4]),
        ("[0.1,0.2, 0.3]", [0.1, 0.2, 0.3]),
        ("[0,15, 0,25]", ["0,15", "0,25"]),
        ("[0,05]", ["0,05"]),
        ("[1,000]", ["1,000"]),
        ("{a: 0,15, b: 1,000,000}", {"a": "0,15", "b": "1,000,000"}),
        ("{a: 1,2: 3}", {"a": 1, "2": 3}),
    ],
)
def test_values_mean_what_they_look_like(read, typed, value):
    found = read(f"key: {typed}")["key"]
    assert found == value and type(found) is type(value)


def test_own_keys_beat_merged_ones_and_earlier_merges_beat_later(read):
    data = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}")
    assert data["c"] == {"x": 3, "y": 1, "z": 2}


def test_a_code_fence_and_json_comments_are_skipped(read):
    assert read('```json\n{\n  // now\n  "period": 2\n}\n```\n') == {"period": 2}


def test_document_markers_around_one_document_are_fine(read):
    assert read("---\na: 1\n...\n---\n") == {"a": 1}


def test_a_dash_reads_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO('{"period": 3}'.encode("utf-16"))))
    assert read_document(Path("-")) == {"period": 3}


def alias_bomb():
    levels = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 10)}]" for n in range(1, 10)]
    return "\n".join(["k0: &k0 [1]", *levels])


REFUSALS = {
    ":1: the file is empty": "# nothing\n",
    ":3: a second document": "a: 1\n---\nb: 2",
    ":2: YAML does not allow a tab": "a:\n\tb: 1",
    ":3: a: duplicate key, first on line 1": "a: 1\nb: 2\n'a': 3",
    "opened on line 1": "a: [1, 2\nb: 3",
    "Windows path in single quotes": 'a: "C:\\Users\\data"',
    "not plain text": "PK\x03\x04",
    "tag .* is not supported": "a: !!python/name:os.getcwd",
    "no finished anchor": "a: &a [*a]",
    "merges only mappings": "a: {<<: 3}",
    "a key is a list": "[1]: 2",
    "nesting is over the limit": "[" * 100_000,
    "limit of 20 levels": "k0: &k0 1\n" + "".join(f"k{n + 1}: &k{n + 1} [*k{n}]\n" for n in range(30)),
    "values, with aliases expanded": alias_bomb(),
    "limit of 1,000 aliases": "a: &a 1\nb: [" + "*a, " * (limits.ALIASES + 1) + "]",
    "limit of 4 MB": "#" * (limits.FILE_BYTES + 1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_unreadable_text_is_explained(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message])


@pytest.mark.parametrize("name", ["absent.yaml", "."])
def test_a_path_that_is_no_file_is_explained(tmp_path, name):
    with pytest.raises(InputError, match="cannot read the file"):
        read_document(tmp_path / name)
