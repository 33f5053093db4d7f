"""Building and running the Verilog under Verilator, and judging what the benches report."""
