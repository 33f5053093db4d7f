"""The messages between the CU and the DUs, as words on a stream."""
