"""Flow control. Every block here has a formal proof, in ``tests/hw/test_proofs.py``."""
