"""Adding up the summaries of consecutive blocks so that no digit depends on the blocks' size."""

from collections.abc import Iterable
from typing import Any, TypeVar

T = TypeVar("T", bound=Any)


def tree_total(summaries: Iterable[T]) -> T:
    """Adds as a binary tree, holding one summary for each of its levels.

    Blocks hold a power of two of paths, so this continues the tree of `kernels.sums`.
    """
    stack: list[tuple[int, T]] = []
    for summary in summaries:
        size = 1
        while stack and stack[-1][0] == size:
            size, summary = 2 * size, stack.pop()[1] + summary
        stack.append((size, summary))
    total = stack.pop()[1]
    while stack:
        total = stack.pop()[1] + total
    return total


def power_of_two_at_least(number: float) -> int:
    return 1 << max(int(number) - 1, 0).bit_length()
