"""What we write: models as versioned JSON or in the `mhn` package's layout, and tables."""

import os
from pathlib import Path

from torch_skl.mhn.files.csv_format import read_csv, read_mask, write_csv
from torch_skl.mhn.files.json_format import plain, read_json, write_json
from torch_skl.mhn.files.record import ModelRecord
from torch_skl.mhn.files.sheets import write_tables

__all__ = ["ModelRecord", "plain", "read_mask", "read_model", "write_model", "write_tables"]


def read_model(path: str | os.PathLike[str]) -> ModelRecord:
    path = Path(path)
    with path.open("rb") as file:
        start = file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    is_json = path.suffix.lower() == ".json" or start.startswith(b"{")
    return read_json(path) if is_json else read_csv(path)


def write_model(path: str | os.PathLike[str], record: ModelRecord) -> None:
    path = Path(path)
    write = {".json": write_json, ".csv": write_csv}.get(path.suffix.lower())
    if write is None:
        raise ValueError(f"{path}: a model file's name must end in .json or .csv")
    write(path, record)
