"""Whole slots: a cell that carries what the UEs send to the antennas."""
