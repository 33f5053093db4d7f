"""The receiver's RTL under simulation: its stimulus, its compiled harness and its benches."""
