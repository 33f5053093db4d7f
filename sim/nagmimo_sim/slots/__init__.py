"""Whole slots: a transmitter, and a cell that carries what it sends to the antennas."""
