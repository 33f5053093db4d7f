"""What a host does on either side of a receiver's hardware: a slot to packets, and results to code words."""

from nagmimo.receiver.link.groups import Group, groups_of
from nagmimo.receiver.link.results import Results, code_words

__all__ = ["Group", "Results", "code_words", "groups_of"]
