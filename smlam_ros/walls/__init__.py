"""Walls as landmarks (Newman et al.), on top of `mapping`, which knows nothing of them. Private."""
