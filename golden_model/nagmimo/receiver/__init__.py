"""From a slot's grid to code words: the layer above :func:`nagmimo.detect`."""
