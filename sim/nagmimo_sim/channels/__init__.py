"""Where channels come from, and the frames that are sent over them."""
