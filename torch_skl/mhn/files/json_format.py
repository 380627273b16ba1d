"""model.json: versioned, lossless and plain. docs/models.md describes the format."""

import dataclasses
import json
import math
import reprlib
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch_skl.mhn.atomic import atomic_write
from torch_skl.mhn.files.record import ModelRecord

FORMAT = "torch_skl.mhn"
VERSION = 1
MAX_BYTES = 2**30


def plain(value: Any) -> Any:
    """Turn dataclasses, tensors and the like into strict JSON, which has null for NaN and ∞."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if dataclasses.is_dataclass(value):
        return {item.name: plain(getattr(value, item.name)) for item in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else str(value)


def write_json(path: Path, record: ModelRecord) -> None:
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "events": record.names,
        "observation": len(record.theta) > len(record.names),
        "theta": record.theta,
        "metadata": plain(record.metadata),
    }
    with atomic_write(path) as file:
        file.write(f"{_layout(fields)}\n".encode())


def _layout(value: Any, indent: str = "") -> str:
    """Indent as `json.dumps` does, but keep each row of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    return json.dumps(value)


def load_object(path: Path) -> dict[str, Any]:
    """Parse a file that holds one JSON object, in any Unicode encoding."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path}: over {MAX_BYTES >> 30} GiB, too large to be a model file")
    try:
        fields = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except UnicodeDecodeError:
        raise ValueError(f"{path}: not UTF-8 text; save it as UTF-8 or restore a copy") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: not valid JSON ({error}); restore it from a copy") from None
    if not isinstance(fields, dict):
        raise ValueError(f"{path}: not a model file, which holds one JSON object")
    return fields


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {reprlib.repr(key)} appears {count} times")
    return dict(pairs)


def read_json(path: Path) -> ModelRecord:
    fields = load_object(path)
    if fields.get("format") != FORMAT:
        raise ValueError(
            f'{path}: not a model file, as it lacks "format": "{FORMAT}"; '
            "give the model.json or theta.csv of a fit"
        )
    version: Any = fields.get("version")
    if _is_number(version) and version > VERSION:
        raise ValueError(
            f"{path}: has format version {version}, and this torch_skl reads up to {VERSION}; "
            "upgrade torch_skl"
        )

    def require(holds: bool, place: str, expected: str, found: Any) -> None:
        if not holds:
            raise ValueError(
                f"{path}: {place} must be {expected}, found {reprlib.repr(found)}; "
                "correct it or restore the file from a copy"
            )

    require(_is_number(version) and version == VERSION, '"version"', str(VERSION), version)
    names: Any = fields.get("events")
    are_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
    require(are_names and 0 < len(names) == len(set(names)), '"events"', "distinct names", names)
    observation: Any = fields.get("observation")
    require(isinstance(observation, bool), '"observation"', "true or false", observation)
    metadata = fields.get("metadata", {})
    require(isinstance(metadata, dict), '"metadata"', "an object", metadata)

    d = len(names)
    theta: Any = fields.get("theta")
    require(isinstance(theta, list), '"theta"', "a list of rows", theta)
    require(len(theta) == d + observation, 'the length of "theta"', d + observation, len(theta))
    for i, row in enumerate(theta):
        require(isinstance(row, list) and len(row) == d, f"theta[{i}]", f"{d} numbers", row)
        for j, entry in enumerate(row):
            if not _is_number(entry):
                require(False, f"theta[{i}][{j}]", "a finite number", entry)
    return ModelRecord([list(map(float, row)) for row in theta], names, metadata)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
