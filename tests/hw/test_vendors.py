"""What Vivado and Quartus are told. Neither is here, so the names are checked against the elaborated Verilog."""

import re
from fnmatch import fnmatchcase

import pytest

from nagmimo import Config
from nagmimo_hw import export, to_verilog
from nagmimo_hw.packaging.verilog import ports_of_top

GRAM = Config(engine="gram", antennas=2, users=1, clusters=2, qam=4, samplers=1, contexts=2, channel_slots=2)
GRADIENT = Config(engine="gradient", antennas=2, users=1, clusters=2, contexts=1)


def variables_of(verilog, top):
    """Each register's path from the top module, and its attributes."""
    from pyslang import ast, syntax

    compilation, found = ast.Compilation(), {}
    compilation.addSyntaxTree(syntax.SyntaxTree.fromText(verilog))

    def note(symbol):
        if isinstance(symbol, ast.VariableSymbol) and symbol.hierarchicalPath.startswith(f"{top}."):
            path = symbol.hierarchicalPath.removeprefix(f"{top}.").replace(".", "/")
            found[path] = {one.name for one in compilation.getAttributes(symbol)}

    compilation.getRoot().visit(note)
    return found


def clocks_of(verilog):
    """Each clock's buses and reset."""
    found = re.findall(r'"ASSOCIATED_BUSIF (\S+), ASSOCIATED_RESET (\w+)" \*\)\n  input (\w+)', verilog)
    return {clock: (set(buses.split(":")), reset) for buses, reset, clock in found}


@pytest.mark.parametrize(
    ("config", "top", "queues"),
    [(GRAM, "detector", 2), pytest.param(GRADIENT.replace(topology="chain"), "detector", 8, marks=pytest.mark.slow)],
)
def test_every_synchroniser_is_marked_and_constrained_on_the_users_clocks(tmp_path, config, top, queues):
    verilog = export(config.replace(separate_boards=True), tmp_path, top, prefix="rx")[0].read_text()
    registers = variables_of(verilog, f"rx_{top}")
    stages = {path for path in registers if re.search(r"_cdc/stage\d$", path)}
    assert stages == {path for path, attributes in registers.items() if "ASYNC_REG" in attributes}
    first = {path for path in stages if path.endswith("0") and "/rst_cdc/" not in path}
    xdc, sdc = (
        re.sub("(?m)^ *#.*", "", (tmp_path / f"vendor/crossings.{kind}").read_text()) for kind in ("xdc", "sdc")
    )

    named = set(re.findall(r"get_(?:cells|pins) \{([\w/]+?)_reg\b", xdc))
    assert named == first | {path for path in registers if path.endswith("/fifo/storage") and "crossing" in path}
    assert (xdc.count("set_bus_skew"), xdc.count("set_max_delay -datapath_only")) == (2 * queues, 3 * queues)
    assert not re.search(r"create_clock|get_clocks (?!-of_objects)|-from \$\w+_clock -to \$\w+_clock", xdc + sdc)
    # An XDC file takes no Tcl but set, list and expr.
    assert {line.split()[0] for line in xdc.splitlines() if line} == {
        "set",
        "set_max_delay",
        "set_bus_skew",
        "set_false_path",
    }

    listed, flags = (
        [one.replace("|", "/") for one in text.split()] for text in re.findall(r"foreach \w+ \{([^}]*)\}", sdc)
    )
    patterns = [f"{queue}/{end.replace('|', '/')}" for queue in listed for end in re.findall(r"\$at\|([\w|*]+)", sdc)]
    matches = [
        {path for path in registers if fnmatchcase(path, one)}
        for one in patterns + [f"{flag}/stage0" for flag in flags]
    ]
    assert all(matches) and first <= set().union(*matches)
    assert "set_max_skew" in sdc and "set_net_delay" in sdc and f"get_entity_instances -nowarn rx_{top}" in sdc

    assert f"SCOPED_TO_REF rx_{top}" in (tmp_path / "vendor/crossings.xdc").read_text()
    assert re.search(r"(?m)^read_xdc \[list .*crossings.xdc", (tmp_path / "vendor/vivado.tcl").read_text())
    assert "has 3 clocks" in (tmp_path / "datasheet.md").read_text()
    assert clocks_of(verilog)["cluster1_aclk"] == ({"s_axis_samples1"}, "cluster1_aresetn")


@pytest.mark.parametrize(("is_apart", "top"), [(False, "du"), (True, "cluster"), (True, "cu"), (True, "detector")])
def test_each_bus_is_associated_with_one_clock_and_its_reset(is_apart, top):
    config = GRAM.replace(separate_boards=is_apart)
    ports, clocks = ports_of_top(config, top), clocks_of(to_verilog(config, top, prefix="rx"))
    assert {clock: reset for clock, (_, reset) in clocks.items()} == {
        name: name.replace("aclk", "aresetn") for name in ports if name.endswith("aclk")
    }
    buses = sorted(bus for own, _ in clocks.values() for bus in own)
    assert buses == sorted({name.rpartition("_")[0] for name in ports if name.endswith("valid")})
    assert top != "cluster" or clocks["up_aclk"][0] == {"m_axis_up"}
