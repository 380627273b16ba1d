"""The files of a folder or a tar archive, read in place. Nothing is ever unpacked to disk."""

import gzip
import io
import os
import re
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from torch_skl.mhn.reading.tables import limits, options
from torch_skl.mhn.reading.tables.decoding import decode_lines
from torch_skl.mhn.reading.tables.source import Source
from torch_skl.mhn.reading.tables.streams import GZIP_ERRORS, GZIP_MARK, Stream
from torch_skl.mhn.wording import quoted

# To go back in a gzip file is to unpack it anew, so its small files are kept as they pass.
_SMALL_FILE = 2**22
_ALL_SMALL_FILES = 2**26


@dataclass
class Folder:
    label: str
    sizes: dict[str, int]  # of the regular files, by their relative paths, without hidden ones
    opener: Callable[[str], IO[bytes]]
    leads_outside: Callable[[str], bool] = lambda name: False

    @property
    def names(self) -> list[str]:
        return list(self.sizes)

    @contextmanager
    def open(self, name: str) -> Iterator[Stream]:
        with self.opener(name) as file:
            stream = Stream(file, self.sizes[name], Source(os.path.join(self.label, name)))
            if stream.head.startswith(b"version https://git-lfs"):
                raise stream.source.error("only stands in for a large file; run 'git lfs pull'")
            yield stream

    def text(self, name: str) -> str:
        with self.open(name) as stream:
            return "".join(decode_lines(stream.read(), None, stream.source))


def fields(text: str) -> dict[str, str]:
    """The lines ``key: value`` of cBioPortal's meta files, case lists and gene panels."""
    pairs = (line.partition(":") for line in text.split("\n"))
    return {name.strip().lower(): value.strip() for name, colon, value in pairs if colon}


def is_outside(name: str) -> bool:
    return bool(re.match(r"[/\\]|[A-Za-z]:", name)) or ".." in re.split(r"[/\\]", name)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def open_directory(path: options.Path) -> Folder:
    root = Path(path)
    sizes = {}
    seen = 0
    for directory, inner, files in os.walk(root, onerror=_raise):
        inner[:] = sorted(name for name in inner if not _is_hidden(name))
        limits.check_files(seen := seen + len(inner) + len(files), os.fspath(path))
        for file in (Path(directory, name) for name in sorted(files) if not _is_hidden(name)):
            if file.is_file():
                sizes[file.relative_to(root).as_posix()] = file.stat().st_size
    return Folder(
        os.fspath(path),
        sizes,
        lambda name: open(root / name, "rb"),
        lambda name: not (root / name).resolve().is_relative_to(root.resolve()),
    )


def _raise(error: OSError) -> None:
    raise error


def is_archive(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]


@contextmanager
def open_archive(path: options.Path) -> Iterator[Folder]:
    source = Source(os.fspath(path))
    if not os.path.isfile(path):
        raise source.error("is an archive, which cannot be read from a pipe; save it to a file")
    with open(path, "rb") as file:
        packed = file.peek(2).startswith(GZIP_MARK)
        content: Any = _Guarded(gzip.GzipFile(fileobj=file) if packed else file, source)
        try:
            with tarfile.open(fileobj=content, mode="r:") as archive:
                yield _list_archive(archive, content, source)
        except (tarfile.TarError, RecursionError, *GZIP_ERRORS) as error:
            raise source.error(f"is a damaged archive ({error}); download it again") from None


def _list_archive(archive: tarfile.TarFile, content: "_Guarded", source: Source) -> Folder:
    members: dict[str, tarfile.TarInfo] = {}
    kept: dict[str, bytes] = {}
    total = 0
    room = _ALL_SMALL_FILES

    def extract(name: str) -> IO[bytes]:
        file = io.BytesIO(kept[name]) if name in kept else archive.extractfile(members[name])
        assert file is not None
        return file

    for count, member in enumerate(archive, 1):
        # The header tells the size, so the refusal comes before the content is unpacked.
        limits.check_files(count, source.label)
        limits.check_streamed(total := total + member.size, source.label)
        if is_outside(member.name):
            raise source.error(
                f"holds the path {quoted(member.name)}, which leads outside it; pack the study's "
                "folder again, with relative paths"
            )
        path = PurePosixPath(member.name)
        if member.isfile() and not any(map(_is_hidden, path.parts)):
            members[name := str(path)] = member
            kept.pop(name, None)
            if member.size <= min(_SMALL_FILE, room):
                kept[name] = extract(name).read()
                room = room - member.size
    # tarfile takes a damaged header for the end, and gzip checks its sum only at the true end.
    while rest := content.read(2**20):
        limits.check_streamed(total := total + len(rest), source.label)
        if rest.strip(b"\0"):
            raise tarfile.ReadError("bad header")
    return Folder(source.label, {name: member.size for name, member in members.items()}, extract)


class _Guarded:
    """tarfile reads an extended header whole, whatever size it claims."""

    def __init__(self, file: Any, source: Source) -> None:
        self._file = file
        self._source = source
        self.seek = file.seek
        self.tell = file.tell
        self.seekable = file.seekable

    def read(self, size: int) -> bytes:
        if not 0 <= size <= 2 * limits.MAX_LINE_BYTES:
            raise tarfile.ReadError("oversized header")
        return self._file.read(size)
