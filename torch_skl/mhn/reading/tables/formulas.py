"""A reversible guard for names that a spreadsheet would run as formulas."""

# "#" is no formula, but a line that starts with it would be read back as a comment.
_TRIGGERS = ("=", "+", "-", "@", "\t", "\r", "#")


def guard(name: str) -> str:
    """Put an apostrophe before a name such as ``+1q``, so that it stays text."""
    # A name that already looks guarded gets one more, or unguard could not tell the two apart.
    return f"'{name}" if name.lstrip("'").startswith(_TRIGGERS) else name


def unguard(name: str) -> str:
    """Undo ``guard``: ``unguard(guard(name)) == name`` for every string."""
    return name.removeprefix("'") if name.lstrip("'").startswith(_TRIGGERS) else name
