"""A binary heap for kernels: an array of (key, item) rows, and a size that the caller keeps."""

from hailgrid.kernel import Ints, leaf


@leaf
def push(heap: Ints, size: int, key: int, item: int) -> int:
    """Add a row and return the new size. The caller leaves room for it."""
    at = size
    while at > 0 and heap[(at - 1) >> 1, 0] > key:
        parent = (at - 1) >> 1
        heap[at, 0], heap[at, 1] = heap[parent, 0], heap[parent, 1]
        at = parent
    heap[at, 0], heap[at, 1] = key, item
    return size + 1


@leaf
def pop(heap: Ints, size: int) -> tuple[int, int, int]:
    """Remove the row with the least key. Return its key, its item and the new size."""
    least_key, least_item = heap[0, 0], heap[0, 1]
    size -= 1
    key, item = heap[size, 0], heap[size, 1]
    at, child = 0, 1
    while child < size:
        child += heap[child + 1, 0] < heap[child, 0]  # Row `size` is the one being placed, so it is harmless.
        if heap[child, 0] >= key:
            break
        heap[at, 0], heap[at, 1] = heap[child, 0], heap[child, 1]
        at, child = child, 2 * child + 1
    heap[at, 0], heap[at, 1] = key, item
    return least_key, least_item, size
