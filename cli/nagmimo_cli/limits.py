"""What a command must know of a cap on its memory before it loads any library."""

import os
import sys

#: Below these, by the cap's name, no command has room for its libraries.
_LEAST_MEGABYTES = {"RLIMIT_AS": 300, "RLIMIT_DATA": 200}


def check_memory_cap() -> None:
    """OpenBLAS takes a buffer for each core as it loads, and where it cannot, it tries for ever."""
    if sys.platform == "win32":
        return
    import resource

    for name, least in _LEAST_MEGABYTES.items():
        if (cap := resource.getrlimit(getattr(resource, name))[0]) != resource.RLIM_INFINITY:
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
            if cap < least << 20:
                raise MemoryError
