import networkx as nx
import pytest

from smlam_ros.association.clique import maximum_cliques, members


def bits_of(graph):
    return [sum(1 << other for other in graph[node]) for node in sorted(graph)]


@pytest.mark.parametrize("density", [0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
def test_it_finds_the_same_cliques_as_networkx(density):
    for seed in range(40):
        graph = nx.gnp_random_graph(1 + seed % 25, density, seed)
        every = [frozenset(clique) for clique in nx.find_cliques(graph)]
        found = [frozenset(members(bits)) for bits in maximum_cliques(bits_of(graph))]
        assert sorted(found, key=sorted) == sorted(
            (c for c in every if len(c) == max(map(len, every))), key=sorted
        )


def test_it_gives_up_when_the_budget_is_spent():
    assert maximum_cliques(bits_of(nx.gnp_random_graph(200, 0.9, 0))) is None
