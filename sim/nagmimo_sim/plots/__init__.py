"""Figures, drawn without pyplot so that no screen or global state is involved."""
