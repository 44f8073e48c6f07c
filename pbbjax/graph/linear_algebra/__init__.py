"""Determinants and linear systems, as formulae that suit intervals."""
