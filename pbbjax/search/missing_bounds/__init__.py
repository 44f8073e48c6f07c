"""A finite box for a model that lacks some bounds, found before the search."""
