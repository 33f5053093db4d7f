"""Whether a job goes to the compiled kernel or to the plain definition, which needs no compiling."""

from typing import Literal

from nagmimo.arguments import check_choice
from nagmimo.design.config import Config

Backend = Literal["kernel", "numpy"]

#: Entries of H that the definition detects in a second or less. The samplers' work counts as so many antennas.
_MOST_PLAIN_WORK, _FEWEST_ANTENNAS = 1 << 19, 32
#: However small its job, a call takes the definition this share of that time.
_LEAST_SHARE = 1 / 16


class Chooser:
    """The definition takes a process's first jobs, for about as long as the kernel would take to load."""

    def __init__(self) -> None:
        self.share_left = 1.0

    def choose(self, asked: Backend | None, config: Config, vectors: int, arithmetic: str) -> Backend:
        """In float the two can differ in their last bits, and so the kernel does all."""
        if asked is not None:
            check_choice("backend", asked, "kernel", "numpy")
            return asked
        work = vectors * config.users * max(config.antennas, _FEWEST_ANTENNAS) / (4 if config.is_receiver else 1)
        self.share_left -= max(work / _MOST_PLAIN_WORK, _LEAST_SHARE)
        return "numpy" if self.share_left >= 0 and arithmetic == "fixed" else "kernel"


#: Of the calls that name no backend.
OF_THIS_PROCESS = Chooser()


def quicker_backend(config: Config, vectors: int, arithmetic: str) -> Backend:
    """For a process that has only this job."""
    return Chooser().choose(None, config, vectors, arithmetic)
