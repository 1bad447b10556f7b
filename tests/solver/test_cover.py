import itertools
import random

import numpy as np
import pytest

from leasestream.solver.cover import cheapest_cover
from leasestream.solver.reach import NO_LINK, OUT_OF_REACH, Reach, packed, reach_of, reaches_of, row_of


@pytest.mark.parametrize("seed", range(150))
def test_the_cover_is_valid_and_for_few_services_the_cheapest(seed):
    rng = random.Random(seed)
    count = rng.choice([2, 3, 5, 8, 12])
    links = sorted((rng.randint(0, 30), facility) for facility in range(7))
    live = [bytearray(rng.random() < 0.4 for _ in links) for _ in range(count)]
    for marks in live:
        marks[rng.randrange(7)] = 1
    reach = Reach(links[:3], 0, row_of(links))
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
    links = [(5, 0), (5, 1), (6, 2), (9, 3)]
    reach = Reach(links[:3], 0, row_of(links))
    assert (reach.first(bytearray([0, 1, 0, 0])), reach.through((6, 2))) == ((5, 1), links[:3])
    assert (reach.first(bytearray([0, 0, 0, 1])), reach.first(bytearray(4)), reach.links) == ((9, 3), NO_LINK, links)


@pytest.mark.parametrize("facilities", [0, 1, 2, 3, 5, 9])
def test_reaches_made_together_are_those_made_one_by_one(facilities):
    rng = random.Random(facilities)
    rows = [sorted((rng.choice([0, 4, 10**13, OUT_OF_REACH]), f) for f in range(facilities)) for _ in range(200)]
    table = np.array([[packed(*link) for link in row] for row in rows], np.int64)
    for row, reach in zip(rows, reaches_of(table, 4), strict=True):
        alone = reach_of([link for link in row if link < NO_LINK])
        assert (list(reach.through(NO_LINK)), reach.area, reach.row) == (alone.links, alone.area, alone.row)
