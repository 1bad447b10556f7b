"""What one service's clients have been like: how long they stay, how full they make it, and where else they could go.

`Today` counts the open day. `Census` changes only as a day closes, so whatever is worked out from it holds all day.
"""

from msgspec import Struct, field

KEPT = 0.5 ** (1 / 10)  # of a sum, from one day to the next
KEPT_OF_STAYS = 0.5 ** (1 / 30)  # the length of open stays changes slowly, and takes long to see
PEAK_DAYS = 56
FIRST_GUESS_DAYS = 7  # of an open stay, with the weight of one departure


class Site(Struct, array_like=True):
    """Sums for one offer."""

    placed: float = 0.0  # the sizes of the clients placed here
    nearest: float = 0.0  # and of those whose nearest offer it was
    sampled: float = 0.0  # the first few clients placed here each day, over whom the next two are summed
    detours: float = 0.0  # the extra cost, for each place, of going to the next best offer
    swaps: dict[int, float] = field(default_factory=dict)  # by facility: how well a place there would do, from 0 to 1

    def fade_and_add(self, today: "Site") -> None:
        self.placed = self.placed * KEPT + today.placed
        self.nearest = self.nearest * KEPT + today.nearest
        self.sampled = self.sampled * KEPT + today.sampled
        self.detours = self.detours * KEPT + today.detours
        swaps = {f: self.swaps.get(f, 0.0) * KEPT + today.swaps.get(f, 0.0) for f in self.swaps | today.swaps}
        self.swaps = {facility: swap for facility, swap in swaps.items() if swap > self.sampled / 100}


class Today(Struct, array_like=True):
    overnight: int = 0  # the load as the day opened
    overnight_open: int = 0  # the part of it in open stays
    clients: int = 0
    size: int = 0
    open_size: int = 0
    fixed_days: int = 0  # place-days of the fixed stays that began today
    peak: int = 0
    sites: dict[int, Site] = field(default_factory=dict)
    settled: list[int] = field(default_factory=list)  # facilities at which further units get the shortest lease

    def site(self, facility: int) -> Site:
        return self.sites.get(facility) or self.sites.setdefault(facility, Site())

    def admit(self, size: int, days: int, is_open: bool, load: int) -> None:
        """`load` is the service's, with this client."""
        self.clients += 1
        self.size += size
        if load > self.peak:
            self.peak = load
        if is_open:
            self.open_size += size
        else:
            self.fixed_days += size * days


class Census(Struct, array_like=True):
    """All but `peaks` are sums over the closed days, in which older days weigh less."""

    days: float = 0.0
    clients: float = 0.0
    size: float = 0.0
    open_size: float = 0.0
    fixed_days: float = 0.0
    open_days: float = 0.0  # place-days spent in open stays
    open_ended: float = 0.0  # the sizes of the open stays that ended
    peak: float = 0.0
    touched: float = 0.0  # places taken at some time of the day. A place that is freed may be taken twice
    peaks: list[int] = field(default_factory=list)
    sites: dict[int, Site] = field(default_factory=dict)

    @property
    def open_stay_days(self) -> float:
        """Days spent over stays ended, which is right even while most have not."""
        return (self.open_days + FIRST_GUESS_DAYS) / (self.open_ended + 1)

    @property
    def stay_days(self) -> float:
        return max(1.0, (self.fixed_days + self.open_size * self.open_stay_days) / (self.size or 1))

    def close_day(self, today: Today, still_open: int) -> None:
        """`still_open` is the load of the open stays that go on."""
        self.days = self.days * KEPT + 1
        self.clients = self.clients * KEPT + today.clients
        self.size = self.size * KEPT + today.size
        self.open_size = self.open_size * KEPT + today.open_size
        self.fixed_days = self.fixed_days * KEPT + today.fixed_days
        self.open_days = self.open_days * KEPT_OF_STAYS + (here := today.overnight_open + today.open_size)
        self.open_ended = self.open_ended * KEPT_OF_STAYS + here - still_open
        self.peak = self.peak * KEPT + (peak := max(today.peak, today.overnight))
        self.touched = self.touched * KEPT + today.overnight + today.size
        self.peaks = [*self.peaks[1 - PEAK_DAYS :], peak]
        for facility in self.sites | today.sites:
            site = self.sites.setdefault(facility, Site())
            site.fade_and_add(today.sites.get(facility) or Site())
            if site.placed + site.nearest < 0.01:
                del self.sites[facility]
