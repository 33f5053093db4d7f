"""Cuts a design's Verilog into parts that can each be mapped alone."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

#: What a part's own module is called while it is mapped, so that copies of one block have the same text.
PART = "nagmimo_part"
_MODULE = re.compile(r"(?ms)^module (\w+).*?^endmodule\n")
_MADE_UP = re.compile(r"\b(?:_auto_\w+|port_\d+_\d+)")
#: Of the part itself, and of the black boxes in it. Their ports are linked by name.
_OUTER_HEADER = re.compile(rf"(?m)^(?:module {PART}|\(\* blackbox \*\) module \w+)\([^;]*;")
_CONTENTS = re.compile(r"(?m)^  initial begin\n(?:    (\w+)\[\d+\] = (\d+)'h\w+;\n)++  end\n")
#: Yosys takes minutes over the statements that fill a larger memory, and seconds over a file of its words.
_MOST_BITS_IN_TEXT = 200_000
_PORT = re.compile(r"(?m)^  (?:input|output) .*;\n")


class Part(NamedTuple):
    module: str
    copies: int
    verilog: str  #: with the module named ``PART``, and the parts inside it as black boxes

    @property
    def likeness(self) -> str:
        """The same for copies of one block, though the tools number the wires that they make up across them all."""
        numbers: dict[str, int] = {}
        text = _MADE_UP.sub(lambda name: f"${numbers.setdefault(name[0], len(numbers))}", self.verilog)
        return "".join([*_OUTER_HEADER.findall(self.verilog), text])

    def files(self) -> dict[str, str]:
        """``part.v``, and what it reads."""
        files: dict[str, str] = {}

        def moved(contents: re.Match[str]) -> str:
            words, name = re.findall(r"'h(\w+);", contents[0]), f"memory{len(files)}.hex"
            if len(words) * int(contents[2]) <= _MOST_BITS_IN_TEXT:
                return contents[0]
            files[name] = "".join(f"{word}\n" for word in words)
            return f'  initial $readmemh("{name}", {contents[1]});\n'

        return {"part.v": _CONTENTS.sub(moved, self.verilog), **files}

    def renamed(self, netlist: str) -> str:
        return netlist.replace(PART, self.module)


def parts_of(verilog: str, top: str, boundaries: Collection[str]) -> list[Part]:
    """One for ``top``, and one for each module in it that ``boundaries`` names."""
    texts = {found[1]: found[0] for found in _MODULE.finditer(verilog)}
    inside = {
        name: [child for child in re.findall(r"(?m)^ +(\w+) +\w+ *\(", text) if child in texts]
        for name, text in texts.items()
    }

    def instances(module: str) -> Iterator[str]:
        yield module
        for child in inside[module]:
            yield from instances(child)

    def contents(module: str) -> Iterator[str]:
        yield texts[module]
        for child in dict.fromkeys(inside[module]):
            yield from [_black_box(texts[child])] if child in boundaries else contents(child)

    return [
        Part(module, copies, re.sub(rf"\b{module}(?=\b|_)", PART, "".join(contents(module))))
        for module, copies in Counter(instances(top)).items()
        if module == top or module in boundaries
    ]


def _black_box(module: str) -> str:
    header, body = module.split(";\n", 1)
    return f"(* blackbox *) {header};\n{''.join(_PORT.findall(body))}endmodule\n"
