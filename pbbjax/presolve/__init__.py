"""What is learnt from a graph, or done to it, before the search."""
