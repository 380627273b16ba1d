"""The lines of a text, to be taken one by one or many at once."""

from collections import deque
from collections.abc import Iterable, Iterator

_BLOCK_SIZE = 2**17  # characters, so that a block stays in the processor's cache


class Lines:
    """``blocks`` each hold one or more whole lines, without the last one's end."""

    def __init__(self, blocks: Iterable[str]) -> None:
        self._blocks = iter(blocks)
        self._waiting: deque[str] = deque()
        self.number = 0  # of the last line taken; whoever takes a block adds its lines

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        if not self._waiting:
            self._waiting.extend(next(self._blocks).split("\n"))
        self.number += 1
        return self._waiting.popleft()

    def put_back(self, lines: list[str]) -> None:
        self._waiting.extendleft(reversed(lines))
        self.number -= len(lines)

    def take_block(self) -> str | None:
        """The next lines, joined; None at the end."""
        parts = list(self._waiting)
        self._waiting.clear()
        size = sum(map(len, parts))
        while size < _BLOCK_SIZE and (block := next(self._blocks, None)) is not None:
            parts.append(block)
            size += len(block) + 1
        return "\n".join(parts) if parts else None

    def take_singly(self, block: str) -> Iterator[str]:
        """The lines of the block that was just taken, but for those that are taken meanwhile."""
        self._waiting.extend(block.split("\n"))
        last = self.number + len(self._waiting)
        while self.number < last:
            yield next(self)
