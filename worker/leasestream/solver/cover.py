"""The cheapest set of facilities that gives a client all its services under the leases held."""

from .reach import NO_LINK, OUT_OF_REACH, Client, Link

EXACT_SERVICES = 8
Cover = list[tuple[Link, int]]


def cheapest_cover(client: Client, live: list[bytearray]) -> Cover:
    """Links, nearest first, each with a bit for each of the client's services that it provides.

    Exact by subsets for up to EXACT_SERVICES services. Above that it is the better of a greedy cover and the nearest
    facility for each service.
    """
    nearest = {reach.first(live[service]) for service, reach in client}
    if NO_LINK in nearest:
        raise RuntimeError("the policy left a client with no lease in reach")
    wanted = (1 << len(client)) - 1
    if len(nearest) == 1:
        return [(nearest.pop(), wanted)]
    limit = _cost(list(nearest)) + 1, -1
    provides: dict[Link, int] = {}
    for position, (service, reach) in enumerate(client):
        marks = live[service]
        for link in reach.through(limit):
            if link > limit:
                break
            if marks[link[1]]:
                provides[link] = provides.get(link, 0) | 1 << position
    cheapest: dict[int, Link] = {}
    for link in sorted(provides):
        cheapest.setdefault(provides[link], link)
    if len(client) <= EXACT_SERVICES:
        chosen = _exact(wanted, cheapest, {0: (0, [])})[1]
    else:
        chosen = min(_greedy(wanted, cheapest), list(nearest), key=_cost)
    cover = []
    for link in sorted(chosen):
        if provides[link] & wanted:
            cover.append((link, provides[link] & wanted))
            wanted &= ~provides[link]
    return cover


def _cost(links: list[Link]) -> int:
    return sum([cost for cost, _ in links])


def _exact(wanted: int, cheapest: dict[int, Link], known: dict[int, tuple[int, list[Link]]]) -> tuple[int, list[Link]]:
    if wanted not in known:
        best: tuple[int, list[Link]] = OUT_OF_REACH, []
        for services, link in cheapest.items():
            if services & wanted & -wanted:
                cost, others = _exact(wanted & ~services, cheapest, known)
                if cost + link[0] < best[0]:
                    best = cost + link[0], [link, *others]
        known[wanted] = best
    return known[wanted]


def _greedy(wanted: int, cheapest: dict[int, Link]) -> list[Link]:
    chosen = []
    while wanted:
        _, link, services = min(
            (link[0] / (services & wanted).bit_count(), link, services)
            for services, link in cheapest.items()
            if services & wanted
        )
        chosen.append(link)
        wanted &= ~services
    return chosen
