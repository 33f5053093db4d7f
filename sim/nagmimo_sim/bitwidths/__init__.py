"""How few bits will do: the loss against each word length, and the cheapest design within a budget."""
