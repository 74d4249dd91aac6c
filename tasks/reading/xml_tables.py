"""An XML document's records as a grid, such as the holdings in a filing."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain, islice
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits
from tailcast.tasks.reading.grid import Cell, Grid, Judge

# A parsed document takes ten times its size.
_LARGEST_BYTES = 50_000_000
_MOST_FIELDS = _MOST_TITLES = 200
# Such elements look like the wanted records, and tell of what happened to them.
_OF_EVENTS = re.compile(
    r"(?i)trade|transa|transfer|order|execut|divid|accru|lot$|closed|prior|change"
)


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


def _titles(root: Element, record_tags: Collection[str]) -> Iterator[list[Cell]]:
    """Yield the fields outside the records, each as a label and its value."""
    waiting = [root]
    while waiting:
        if (element := waiting.pop()).tag not in record_tags:
            for name, text in _fields(element):
                yield [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name), text]
            waiting += reversed(element)


def _record_tags(by_tag: dict[str, list[Element]], judge: Judge) -> set[str]:
    """Return the tag that looks most like the wanted rows, and any like it in other lists."""
    firsts = {tag: own[0] for tag, own in by_tag.items() if not _OF_EVENTS.search(_name(tag))}
    inside = {
        tag: {each.tag for each in islice(own.iter(), _MOST_FIELDS)} for tag, own in firsts.items()
    }
    records = {tag: _record(own) for tag, own in firsts.items()}
    likeness = {tag: judge([[*own], [*own.values()]]) for tag, own in records.items()}
    # An only record has the same fields as whatever holds it.
    ranked = sorted(firsts, key=lambda tag: (-likeness[tag] * len(by_tag[tag]), len(inside[tag])))
    chosen = ranked[:1]
    # A long list's first fields need not show that it holds the chosen records.
    ranked = [tag for tag in ranked[1:] if len(firsts[tag]) < _MOST_FIELDS]
    for tag in sorted(ranked, key=lambda tag: len(inside[tag])):
        is_apart = not any(tag in inside[other] or other in inside[tag] for other in chosen)
        shared = records[tag].keys() & records[chosen[0]].keys()
        if is_apart and likeness[tag] > 1 and len(shared) > 1:
            chosen.append(tag)
    return set(chosen)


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

    tags = _record_tags(by_tag, judge)
    found = [(parent, each) for parent in root.iter() for each in parent if each.tag in tags]
    records = [_record(each) for _, each in found] or [_record(root)]
    names = list(dict.fromkeys(chain.from_iterable(records)))
    limits.refuse_shape(len(records), len(names))
    above: list[list[Cell]] = [*islice(_titles(root, tags), _MOST_TITLES), [*names]]
    rows = [*enumerate(above, 1 - len(above))]
    lists = [_name(parent.tag) for parent, _ in found] or [""]
    is_grouped = len(set(lists)) > 1
    for number, (record, name) in enumerate(zip(records, lists, strict=True)):
        if is_grouped and (not number or name != lists[number - 1]):
            # The name of a list, such as shorts or futures, is its heading.
            rows.append((number + 1, [name]))
        rows.append((number + 1, [record.get(name, "") for name in names]))
    return Grid([], [], "XML").filled(rows)
