"""Which of a file's arrays is the channel, the received signal or the noise variance."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.containers import Index, Variable, everything_in

_PART_MARKS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
#: A file's only matrix is not its channel if its name says that it is something else.
_OTHER_THINGS = re.compile(
    "pilot|sample|raw|adc|iq|wave|capture|record|signal|symbol|bits|noise|snr|grid|position|coord|locat|label|^[rt]x|^[xy]$"
)
_LIKE_A_CHANNEL = re.compile("^h|chan|csi|cfr|coef")


@dataclass(frozen=True)
class Role:
    description: str
    flag: str
    names: tuple[str, ...]  #: in lower case, without punctuation; the first outranks the others
    toolbox_names: tuple[str, ...] = ()  #: as the 5G Toolbox and Sionna have it, for a file with none of those
    last_names: tuple[str, ...] = ()  #: for a file with none of those either; each outranks the next

    @property
    def ranks(self) -> list[tuple[str, ...]]:
        return [self.names[:1], self.names, self.toolbox_names, *((name,) for name in self.last_names)]


# In the 5G Toolbox, csi is a weight for each equalised symbol. Elsewhere it is the channel.
CHANNEL = Role(
    "channel",
    "--h-var",
    ("h", "channel", "channels", "chan", "hest", "hhat", "hfreq"),
    ("estchannelgrid", "estchgrid", "puschhest", "pdschhest"),
    ("hestsym", "csi", "cfr"),
)
RECEIVED = Role(
    "received signal",
    "--y-var",
    ("y", "received", "rx", "yrx"),
    ("rxgrid", "puschrx", "pdschrx", "yfreq"),
    ("rxsym", "rxsymbols"),
)
#: What ``nrExtractResources`` gives is named so. A workspace holds the grids that it came from as well.
EXTRACTED = ("puschhest", "puschrx"), ("pdschhest", "pdschrx"), ("hestsym", "rxsym"), ("hest", "rxsym")
NOISE = Role(
    "noise variance", "--noise-var", ("noisevar", "noisevariance", "n0", "no", "nvar", "sigma2"), ("noiseest", "nest")
)
ORDERS = Role("users' QAM orders", "--user-qam", ("qam", "userqam"))
INTERFERENCE, SLOPE, TIME = (Role(name, "", (name,)) for name in ("interference", "slope", "time"))


class Contents:
    """A file's arrays. Two that are the parts of one, as ``H_re`` and ``H_im`` are, count as that one."""

    def __init__(self, path: Path, variables: list[Variable] | None = None) -> None:
        self.path = path
        everything = everything_in(path) if variables is None else variables
        numeric = [one for one in everything if not one.is_instead]
        self.variables = _join_parts(numeric) if variables is None else numeric
        self._others = [one for one in everything if one.is_instead]

    def find(self, role: Role, name: str | None = None) -> Variable | None:
        """The variable called ``name``, or else the one with a usual name for ``role``. Case is ignored."""
        matches = _named(self.variables, role, name)
        if len(matches) > 1:
            remedy = f"Settle it with {role.flag}" if role.flag else "Keep one"
            raise InputError(f"{self.path}: each of {_listed(matches)} could be the {role.description}. {remedy}.")
        if not matches and name is not None:
            raise InputError(
                self.not_numbers(role, name) or f"{self.path} has no array '{name}'. It has {_listed(self.variables)}."
            )
        return matches[0] if matches else None

    def not_numbers(self, role: Role, name: str | None = None) -> str | None:
        """What to say, if something has the role's name and is no array of numbers."""
        for other in _named(self._others, role, name)[:1]:
            return (
                f"In {self.path}, '{other.name}' is not a number: it is {other.is_instead}. Save it as plain numbers."
            )
        return None

    def extracted(self) -> tuple[str, str] | None:
        """The names of a channel and a received signal that the 5G Toolbox made together."""
        names = {_plain(_leaf(one.name)): one.name for one in self.variables}
        return next(((names[H], names[y]) for H, y in EXTRACTED if H in names and y in names), None)

    def require(self, role: Role, name: str | None = None) -> Variable:
        """As :meth:`find`. A file's only matrix is its channel, unless its name says otherwise."""
        if found := self.find(role, name):
            return found
        matrices = [variable for variable in self.variables if len(variable.shape) >= 2 and max(variable.shape) > 1]
        is_alone = role == CHANNEL and len(matrices) == 1
        if is_alone and (_may_be_a_channel(matrices[0].name) or self._is_unnamed(matrices[0])):
            return matrices[0]
        if said := self.not_numbers(role):
            raise InputError(said)
        if is_alone:
            raise InputError(
                f"{self.path} has no channel: nothing in it is named like one. If {matrices[0]} holds channel "
                "matrices, and not samples from which they are yet to be estimated, insist with --h-var."
            )
        by_flag = f", or name the right array with {role.flag}" * bool(role.flag)
        raise InputError(
            f"{self.path} has no {role.description} named '{role.names[0]}'. "
            f"It has {_listed(self.variables)}. Add one{by_flag}."
            + " If it has a file of its own, give --y-file."
            * (role == RECEIVED)
        )

    def _is_unnamed(self, variable: Variable) -> bool:
        """As in a .npy file, whose own name may be anything."""
        return variable.name == self.path.stem and _plain(variable.name) not in RECEIVED.names


def _named(variables: list[Variable], role: Role, name: str | None) -> list[Variable]:
    """Those that match best."""
    rules: list[Callable[[str], bool]] = [
        lambda found: found == name,
        lambda found: _plain(found) == _plain(name or ""),
        lambda found: _plain(_leaf(found)) == _plain(name or ""),
    ]
    if name is None:
        ranked = ([one for one in variables if _plain(_leaf(one.name)) in names] for names in role.ranks)
    else:
        ranked = ([one for one in variables if any(map(rule, (one.name, *one.aliases)))] for rule in rules)
    return next(filter(None, ranked), [])


def _may_be_a_channel(name: str) -> bool:
    leaf = _plain(_leaf(name))
    return leaf not in RECEIVED.names and bool(_LIKE_A_CHANNEL.search(leaf) or not _OTHER_THINGS.search(leaf))


def _join_parts(variables: list[Variable]) -> list[Variable]:
    left, joined = {one.name: one for one in variables}, []
    by_lower_case: dict[str, list[str]] = {}
    for name in left:
        by_lower_case.setdefault(name.lower(), []).append(name)
    for real_mark, imag_mark in _PART_MARKS:
        for real in list(left.values()):
            for before, after in _around(real_mark, real.name):
                others = [
                    left[name] for name in by_lower_case.get(f"{before}{imag_mark}{after}".lower(), []) if name in left
                ]
                # Where names differ only in case, as H_im and h_im may, the same case goes together.
                others.sort(key=lambda one: not (one.name.startswith(before) and one.name.endswith(after)))
                if others and real.name in left and _are_parts(real, others[0]):
                    joined.append(_complex(_stem(before, after), left.pop(real.name), left.pop(others[0].name)))
    return [*left.values(), *joined]


def _around(mark: str, name: str) -> list[tuple[str, str]]:
    """What comes before and after each place where it could mark a part: at an end of the name, or of a word in it."""
    pattern = rf"(?<![a-z]){mark}|{mark}(?![a-z])|{mark}(?=part)" if len(mark) > 1 else rf"(?<![^/.]){mark}|{mark}$"
    return [(name[: found.start()], name[found.end() :]) for found in re.finditer(pattern, name.lower())][::-1]


def _stem(before: str, after: str) -> str:
    after = re.sub(r"(?i)^[\W_]*(part(?![a-z]))?[\W_]*", "", after)
    return (before + after).rstrip("_./- ") or "H"


def _are_parts(real: Variable, imag: Variable) -> bool:
    return real.shape == imag.shape and not real.is_complex and not imag.is_complex


def _complex(name: str, real: Variable, imag: Variable) -> Variable:
    def read(index: Index) -> NDArray:
        return real.read(index) + 1j * imag.read(index)

    aliases = real.name, imag.name, *real.aliases, *imag.aliases
    return replace(real, name=name, is_complex=True, read=read, aliases=aliases)


def _leaf(name: str) -> str:
    """Without the HDF5 groups or MATLAB structs that hold it."""
    return re.split(r"[/.]", name)[-1]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _listed(variables: list[Variable]) -> str:
    return ", ".join(map(str, variables[:12])) + ", ..." * (len(variables) > 12) or "no numeric array"
