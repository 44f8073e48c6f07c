"""The problem as users state it, its checks, and the model that the solver sees."""
