"""Which point is which: invariants, correspondence graph, clique, relocation. Private."""
