"""The experiments of the paper's section V, with each of its claims beside what is measured here."""
