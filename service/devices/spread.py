"""A simulation shared out in blocks. They are added in their order, whoever ran them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Protocol

from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.paths import PairwiseSum, Paths, Sums


class Pending(Protocol):
    def sums(self, deadline: Deadline) -> Sums:
        """Waits for the block's sums, or raises OutOfTime."""

    def cancel(self) -> None: ...


def spread(
    blocks: Iterator[Paths], start: Callable[[Paths], Pending], ahead: int, deadline: Deadline
) -> Sums:
    """Adds up the blocks, with `ahead` of them under way at once.

    When time runs out, the unbroken first part counts.
    """
    queue: deque[tuple[Paths, Pending]] = deque()
    moments, end = PairwiseSum(), None
    try:
        while True:
            queue.extend((block, start(block)) for block in islice(blocks, ahead - len(queue)))
            if not queue:
                break
            block, sums = queue[0][0], queue[0][1].sums(deadline)
            queue.popleft()
            moments.add(sums.moments)
            end = sums.end
            if sums.end < block.end or deadline.remaining() < 0:
                break
    except OutOfTime:
        pass
    finally:
        for _, pending in queue:
            pending.cancel()
    if end is None:
        raise OutOfTime
    return Sums(moments.total, end)
