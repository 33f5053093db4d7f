"""The detector behind one stream in and one out, as a DMA can drive it."""
