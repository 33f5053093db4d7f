"""Files of whole slots: making them, and receiving them."""
