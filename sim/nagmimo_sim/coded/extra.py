"""The optional Sionna extra."""

from importlib.util import find_spec

from nagmimo import InputError


def require_sionna() -> None:
    if not (find_spec("sionna") and find_spec("torch")):
        raise InputError(
            "This needs Sionna. In nagmimo's source folder run `make install-sionna`, or install a CPU build of "
            "PyTorch and then `pip install '.[sionna]'`."
        )
