"""From Amaranth to files that an FPGA toolchain takes."""
