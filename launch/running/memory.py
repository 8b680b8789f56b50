"""A word to the allocator."""

_LARGEST_ARRAY = 8 << 20  # bytes, of those that come and go at every scan


def keep_freed_memory() -> None:
    """Have the arrays of one scan reuse the memory of the last one's.

    glibc gives freed memory back to the system, and then pays a page fault for each page that it
    takes again. It stops that for blocks up to the size of the largest that it has seen freed.
    """
    bytes(_LARGEST_ARRAY)
