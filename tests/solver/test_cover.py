import itertools
import random

import pytest

from leasestream.solver.cover import cheapest_cover
from leasestream.solver.reach import NO_LINK, Reach


@pytest.mark.parametrize("seed", range(150))
def test_the_cover_is_valid_and_for_few_services_the_cheapest(seed):
    rng = random.Random(seed)
    count = rng.choice([2, 3, 5, 8, 12])
    links = sorted((rng.randint(0, 30), facility) for facility in range(7))
    live = [bytearray(rng.random() < 0.4 for _ in links) for _ in range(count)]
    for marks in live:
        marks[rng.randrange(7)] = 1
    reach = Reach(links[:3], lambda: links)
    cover = cheapest_cover([(service, reach) for service in range(count)], live)
    given = sorted(s for link, bits in cover for s in range(count) if bits >> s & 1 and live[s][link[1]])
    assert given == list(range(count))

    def cost(chosen):
        return sum(link[0] for link in chosen)

    subsets = (subset for size in range(1, 8) for subset in itertools.combinations(links, size))
    least = min(cost(subset) for subset in subsets if all(any(marks[link[1]] for link in subset) for marks in live))
    paid = cost(link for link, _ in cover)
    assert paid == least if count <= 8 else least <= paid <= cost({reach.first(marks) for marks in live})


def test_a_reach_looks_past_its_nearest_links_only_when_asked():
    asked = []
    reach = Reach([(5, 0), (5, 1), (6, 2)], lambda: asked.append(1) or [(5, 0), (5, 1), (6, 2), (9, 3)])
    assert (reach.first(bytearray([0, 1, 0, 0])), asked) == ((5, 1), [])
    assert (reach.first(bytearray([0, 0, 0, 1])), reach.first(bytearray(4)), asked) == ((9, 3), NO_LINK, [1])
