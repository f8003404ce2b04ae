"""Users' names of rows and parts, short enough to draw and still distinct."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas

from .._data.sample_names import in_order_of
from .._estimator.options import is_integer

_LONGEST = 26  # characters
_HEAD = 8  # characters that a name keeps of its start, before the place where it differs
_SEQUENCE = re.compile(f"[ACGTURYSWKMBDHVN]{{{_LONGEST + 1},}}", re.IGNORECASE)


def names_by_row(names: Any, n_rows: int, X: Any = None) -> dict[int, Any]:
    """A user's names, which are one for each row or a dict from some rows' positions."""
    if not isinstance(names, Mapping):
        names = in_order_of(X, names, "names")
        if len(names) != n_rows:
            raise ValueError(f"names has shape ({len(names)},), but X has {n_rows} rows.")
        return dict(enumerate(names))
    for key in names:
        if not is_integer(key) or not -n_rows <= key < n_rows:
            raise ValueError(
                f"The key {key!r} of names is no row's position. Keys are counted from 0 to "
                f"{n_rows - 1}; for a label of a DataFrame's index, use X.index.get_loc(label)."
            )
    return {int(key) % n_rows: name for key, name in names.items()}


def names_of_parts(parts: pandas.Index, names: Any) -> list[str]:
    """What to call the rows of ``get_contributions``: the user's names, or else its own."""
    if names is None:
        return shortened(f"{parts.name} {each}" if is_integer(each) else each for each in parts)
    if np.shape(names) != parts.shape:
        raise ValueError(
            f"names has shape {np.shape(names)}, but a point has {len(parts)} {plural(parts.name)}."
        )
    return shortened(names)


def plural(noun: str) -> str:
    return "axes" if noun == "axis" else f"{noun}s"


def shortened(names: Iterable[Any]) -> list[str]:
    """The names with the long ones cut, so that different ones still differ.

    No fragment of a DNA sequence tells a reader which it is, so that goes by its position.
    """
    texts = [str(each) for each in names]
    sequences = {text: number for number, text in enumerate(texts) if _SEQUENCE.fullmatch(text)}
    short = _told_apart({text: _cut(text) for text in texts if text not in sequences}, 0)
    if len(set(short.values())) < len(short):
        short = {}
    short |= {text: f"#{number} {text[:_HEAD]}…" for text, number in sequences.items()}
    return [short.get(text, text) for text in texts]


def _cut(text: str) -> str:
    """Both ends of a long name; of a lineage of taxa, the last rank that has a name."""
    if len(text) <= _LONGEST:
        return text
    ranks = [each for each in re.split(r" *[;|] *", text) if re.sub(r"^\w__", "", each)]
    if len(ranks) > 2:
        return _cut(re.sub(r"^\w__", "", ranks[-1]))
    return f"{text[: _LONGEST // 2]}…{text[1 - _LONGEST // 2 :]}"


def _told_apart(short: dict[str, str], known: int) -> dict[str, str]:
    """Where short forms coincide, show where their names first differ, if that is new."""
    twins = defaultdict(list)
    for text, form in short.items():
        twins[form].append(text)
    for texts in (each for each in twins.values() if len(each) > 1):
        first = len(os.path.commonprefix(texts))
        if first < known:
            continue
        word = re.search(r"[^\W_]{0,6}$", texts[0][:first])
        start = word.start() if word else first
        head = f"{texts[0][:_HEAD]}…" if start > _HEAD else texts[0][:start]
        room = _LONGEST - len(head) - _HEAD
        forms = {}
        for text in texts:
            rest = text[start:]
            forms[text] = head + (
                rest if len(rest) <= room + _HEAD else f"{rest[:room]}…{rest[1 - _HEAD :]}"
            )
        short |= _told_apart(forms, first + 1)
    return short
