"""An XML document's records as a grid, such as the holdings in a filing."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits
from tailcast.tasks.reading.grid import Cell, Grid, Judge

# A parsed document takes ten times its size.
_LARGEST_BYTES = 50_000_000
_MOST_FIELDS = _MOST_TITLES = 200


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _fields(element: Element) -> Iterator[tuple[str, str]]:
    """Yield an element's own text and attributes. One called value stands for its text."""
    if text := (element.text or "").strip():
        yield _name(element.tag), text
    for name, text in element.items():
        yield _name(element.tag if name == "value" else name), text.strip()


def _record(element: Element) -> dict[str, str]:
    """Return the fields in and below an element. The first of a name counts."""
    record: dict[str, str] = {}
    for child in islice(element.iter(), _MOST_FIELDS):
        for name, text in islice(_fields(child), _MOST_FIELDS):
            record.setdefault(name, text)
    return record


def _titles(root: Element, record_tag: str) -> Iterator[list[Cell]]:
    """Yield the fields outside the records, each as a label and its value."""
    waiting = [root]
    while waiting:
        if (element := waiting.pop()).tag != record_tag:
            for name, text in _fields(element):
                yield [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name), text]
            waiting += reversed(element)


def from_xml(text: str, judge: Judge) -> Grid:
    """Return a row for each of the elements that look most like the wanted table's rows.

    A row's line is its number among them.
    """
    limits.refuse_large(len(text), _LARGEST_BYTES)
    if "<!ENTITY" in text:
        raise InputError("it is XML that defines entities. Export it as plain XML or as CSV.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged or cut off ({error}). Download it again.") from None
    by_tag: dict[str, list[Element]] = defaultdict(list)
    for element in root.iter():
        by_tag[element.tag].append(element)
    limits.refuse_count(len(by_tag), limits.MOST_COLUMNS, "kinds of element")

    def merit(tag: str) -> tuple[int, int]:
        record = _record(by_tag[tag][0])
        likeness = judge([[*record], [*record.values()]])
        # An only record has the same fields as whatever holds it.
        return likeness * len(by_tag[tag]), -len([*islice(by_tag[tag][0].iter(), _MOST_FIELDS)])

    tag = max(by_tag, key=merit)
    records = [*map(_record, by_tag[tag])]
    names = list(dict.fromkeys(chain.from_iterable(records)))
    limits.refuse_shape(len(records), len(names))
    above: list[list[Cell]] = [*islice(_titles(root, tag), _MOST_TITLES), [*names]]
    rows: list[list[Cell]] = [[record.get(name, "") for name in names] for record in records]
    return Grid([], [], "XML").filled(enumerate([*above, *rows], 1 - len(above)))
