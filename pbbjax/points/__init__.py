"""Closes the gap from above: descent and evolution propose points, and admission picks."""
