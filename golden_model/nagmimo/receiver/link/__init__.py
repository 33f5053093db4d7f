"""What crosses a receiver's ports, and the host's work on either side of them."""
