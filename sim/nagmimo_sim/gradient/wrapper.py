"""The Verilog top of the benches: some DUs on one clock, each with the monitors that need every cycle."""

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.words import OPERATION_BITS, Words
from nagmimo_hw.packaging.verilog import MODULES

TOP = "bench_top"
#: The wrapper puts the cycle count above these bits of a response's TUSER, so that each beat carries its time.
RESPONSE_USER_BITS = OPERATION_BITS + 2

_TOP = """module {top} (
  input aclk,
  input aresetn,
  input bench_starts,
  output reg [31:0] cycle,
{ports}
);
  always @(posedge aclk) cycle <= bench_starts ? 0 : cycle + 1;
  // What an idle input carries must not matter.
  wire [31:0] noise = cycle * 32'h9E3779B1 ^ cycle * 32'h85EBCA6B >> 15;
{units}
endmodule
"""
_UNIT = """
  wire du@_load_error, du@_request_error;
  wire [{user}:0] du@_response_user;
  wire [{offer}:0] du@_offer = {{du@_response_tdata, du@_response_tlast, du@_response_tid,
    du@_response_tdest, du@_response_user}};
  reg [{offer}:0] du@_last_offer;
  reg du@_was_stalled;
  assign du@_response_tuser = {{cycle, du@_response_user}};
  always @(posedge aclk) begin
    du@_last_offer <= du@_offer;
    du@_was_stalled <= aresetn && du@_response_tvalid && !du@_response_tready;
    if (du@_was_stalled && !(du@_response_tvalid && du@_offer == du@_last_offer))
      du@_broken_holds <= du@_broken_holds + 1;
    if (du@_load_error) du@_load_errors <= du@_load_errors + 1;
    if (du@_request_error) du@_request_errors <= du@_request_errors + 1;
    if (du@_request_tvalid && du@_request_tready) du@_request_cycle <= cycle;
    if (!aresetn) {{du@_broken_holds, du@_load_errors, du@_request_errors}} <= 0;
  end
  /* verilator tracing_{tracing} */
  {module} du@ (
    .aclk(aclk), .aresetn(aresetn), .load_error(du@_load_error), .request_error(du@_request_error),
{connections}
  );
  /* verilator tracing_on */
"""


def wrapper(config: GradientConfig, units: int, traced_unit: int) -> str:
    """DU ``i`` has the streams ``du<i>_load``, ``du<i>_request`` and ``du<i>_response``."""
    words = Words(config)
    common = {"last": 1, "dest": words.context_bits, "valid": 1, "ready": 1}
    streams = {
        "s_axis_load": {"data": words.load_bits, "user": 1, **common},
        "s_axis_request": {
            "data": words.request_bits,
            "id": config.tag_bits,
            "user": OPERATION_BITS + 1,
            **common,
        },
        "m_axis_response": {
            "data": words.response_bits,
            "id": config.tag_bits,
            "user": 32 + RESPONSE_USER_BITS,
            **common,
        },
    }
    ports = [
        f"  output reg [31:0] du@_{name}" for name in ("broken_holds", "load_errors", "request_errors", "request_cycle")
    ]
    connections = []
    for stream, fields in streams.items():
        for field, bits in fields.items():
            name = f"du@_{stream.rpartition('_')[2]}_t{field}"
            is_input = stream.startswith("s") != (field == "ready")
            ports.append(f"  {'input' if is_input else 'output'} {f'[{bits - 1}:0] ' * (bits > 1)}{name}")
            net = name.replace("response_tuser", "response_user")
            if is_input and field not in ("valid", "ready"):
                net = f"{name.removesuffix(field)}valid ? {name} : {bits}'({{{bits // 32 + 1}{{noise}}}})"
            connections.append(f"    .{stream}_t{field}({net})")

    def unit(index: int) -> str:
        return (
            _UNIT.format(
                module=MODULES["du"],
                user=RESPONSE_USER_BITS - 1,
                offer=words.response_bits + config.tag_bits + words.context_bits + RESPONSE_USER_BITS,
                tracing="on" if index == traced_unit else "off",
                connections=",\n".join(connections),
            )
            .replace("@_", f"{index}_")
            .replace("du@", f"du{index}")
        )

    all_ports = ",\n".join(port.replace("@", str(index)) for index in range(units) for port in ports)
    return _TOP.format(top=TOP, ports=all_ports, units="".join(map(unit, range(units))))
