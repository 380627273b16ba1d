"""Keeping sample ids and local paths out of the text that the page passes on."""

import os
import re
from collections.abc import Mapping
from typing import Any

from torch_skl.mhn.cohort import Cohort

_HIDDEN = "[id]"
_ROOT = r"(?:file://)?(?:~\w*|\.{1,2}|[A-Za-z]:)?[/\\]+"
_WORD = r"""[^\s/\\:"<>|]+"""
# Outside quotes, only the separator that follows shows that a space was part of a folder's name.
_FOLDERS = re.compile(
    rf"""(?<![^\s'"`(\[=,])
    (?: {_ROOT} (?:{_WORD}(?:[ ]{_WORD}){{0,4}}[/\\]+(?=[\w.]))* (?=[\w.])
      | (?:[\w.~-]+[/\\]+)+ (?=[\w.-]+\.[A-Za-z]\w{{1,4}}\b) )""",
    re.VERBOSE,
)
_QUOTED = re.compile(r"""(?<=['"])[^'"]+(?=['"])""")


class Scrubber:
    """Cuts paths down to their last part, and hides the cohort's ids. Events' names stay."""

    def __init__(self, cohort: Cohort) -> None:
        self.kept = [name for name in cohort.names if _FOLDERS.search(name)]
        self.ids = set(cohort.ids or ()) - set(cohort.names)
        # Ids such as 7 or "a" say nothing by themselves, and also occur as numbers and words.
        self.telling = sorted(filter(_is_telling, self.ids), key=len, reverse=True)

    def __call__(self, text: str) -> str:
        def shorten(folders: re.Match[str]) -> str:
            start, end = folders.span()
            named = (
                text.find(name, max(0, end - len(name)), start + len(name)) for name in self.kept
            )
            return folders[0] if any(place >= 0 for place in named) else ""

        text = _FOLDERS.sub(shorten, text)
        for sample in self.telling:
            if sample in text:
                text = re.sub(rf"(?<![^\W_]){re.escape(sample)}(?![^\W_])", _HIDDEN, text)
        return _QUOTED.sub(lambda word: _HIDDEN if word[0] in self.ids else word[0], text)

    def setting(self, value: Any) -> str:
        """Write a setting's value."""
        if isinstance(value, Mapping):
            return ", ".join(f"{key}: {self.setting(each)}" for key, each in value.items())
        if isinstance(value, list | tuple):
            return ", ".join(map(self.setting, value))
        if isinstance(value, os.PathLike) or (isinstance(value, str) and os.path.exists(value)):
            value = os.path.basename(os.path.abspath(value))
        return f"{value:.4g}" if isinstance(value, float) else self(str(value))


def _is_telling(sample: str) -> bool:
    if sample.isdigit():
        return len(sample) >= 5
    return len(sample) >= 2 and not (sample.isalpha() and sample.islower())
