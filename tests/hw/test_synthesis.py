"""What goes into Yosys, and what is read from its logs."""

import pytest

from nagmimo_hw.synthesis.delay import LongestPath, longest_path, read_path
from nagmimo_hw.synthesis.mapping import NETLIST_JSON, Netlist
from nagmimo_hw.synthesis.parts import PART, Part, parts_of
from nagmimo_hw.synthesis.tools import SynthesisError, run_script

LOG = r"""Latest arrival time in 'top' is 1350:
    1350 cu.core.queue.storage.0.1 (RAM32M.DIA)
           $flatten\cu.\core.$abc$1$o2
     958 $flatten\cu.\core.$auto$alumacc.cc:578:replace_alu$26.carry4 (CARRY4.S->CO)
           \cu.core.total [36]
     303 $flatten\cu.\core.$auto$ff.cc:337:slice$4119 (FDRE.C->Q)
       0   \aclk (<primary input>)

Arrival histogram:
"""


def test_the_longest_path_is_read_from_its_start():
    assert read_path(LOG) == LongestPath(1.35, "cu.total", "cu.queue.storage", ("FDRE", "CARRY4", "RAM32M"))


@pytest.mark.parametrize("log", ["", "Warning: Module 'CARRY4' has no timing arcs!\n" + LOG])
def test_a_cell_that_was_not_timed_leaves_no_figure(log):
    with pytest.raises(SynthesisError, match="did not time every cell"):
        read_path(log)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [5, 6, 7])
def test_a_lut_ram_with_one_port_is_timed(tmp_path, bits):
    pins = "".join(f", .A{bit}(address[{bit}])" for bit in range(bits))
    (tmp_path / "top.v").write_text(
        f"module top(input clk, x, input [6:0] address, output y); wire read;\n"
        f"RAM{2**bits}X1S ram(.O(read), .D(x), .WE(x), .WCLK(clk){pins});\n"
        "FDRE held(.Q(y), .D(read), .C(clk), .CE(1'b1), .R(1'b0)); endmodule\n"
    )
    run_script(tmp_path, "json", ["read_verilog top.v", f"write_json {NETLIST_JSON}"])
    assert f"RAM{2**bits}X1D" in longest_path(Netlist(tmp_path, {})).cells


def module(name, *children):
    inside = "".join(f"  {child} copy{index} (\n  );\n" for index, child in enumerate(children))
    return f"module {name}(x);\n  input x;\n  wire in_{name[-1]};\n{inside}endmodule\n"


def test_each_block_is_a_part_with_its_own_modules_and_only_the_ports_of_other_blocks():
    verilog = module("t", "t_a", "t_a") + module("t_a", "t_a_b", "t_a_c") + module("t_a_b") + module("t_a_c")
    parts = {part.module: part for part in parts_of(verilog, "t", {"t_a", "t_a_c"})}
    assert {name: part.copies for name, part in parts.items()} == {"t": 1, "t_a": 2, "t_a_c": 2}
    assert [f"in_{name}" in parts["t_a"].verilog for name in "tabc"] == [False, True, True, False]
    assert f"(* blackbox *) module {PART}_c(x);\n  input x;\nendmodule" in parts["t_a"].verilog


def test_copies_of_a_block_are_alike_whatever_numbers_yosys_gave_their_wires():
    texts = [f"assign _auto_not_{a} = ~_auto_not_{b};" for a, b in [(4, 5), (8, 9), (8, 8)]]
    first, second, other = (Part("core", 1, text).likeness for text in texts)
    assert first == second != other
    inner, outer = ([Part("core", 1, f"module {name}(port_{n}_0);").likeness for n in (4, 5)] for name in ("x", PART))
    assert inner[0] == inner[1] and outer[0] != outer[1]


def test_only_a_large_memory_is_filled_from_a_file():
    def filling(name, rows):
        words = "".join(f"    {name}[{row}] = 400'h{row:x};\n" for row in range(rows))
        return f"  initial begin\n{words}  end\n"

    files = Part("core", 1, filling("small", 500) + filling("large", 501)).files()
    assert files["part.v"] == filling("small", 500) + '  initial $readmemh("memory0.hex", large);\n'
    assert [int(word, 16) for word in files["memory0.hex"].split()] == list(range(501))
