"""The remembered ids, against a plain dict."""

import random
import tracemalloc

import pytest

from leasestream.market import seen as module
from leasestream.market.rows import pack
from leasestream.market.seen import SeenIds

DAY = 738_000


def save(seen, stored):
    for name, block in seen.take_rows():
        stored.pop(name, None) if block is None else stored.update({name: block})


def loaded(stored, oldest):
    seen = SeenIds()
    seen.load(stored, oldest)
    seen.forget_before(oldest)
    return seen


@pytest.mark.parametrize("seed", range(12))
def test_it_knows_what_a_dict_would(seed):
    """Keys share their first bytes, days pass 2^16, block numbers pass 2^24, and the first block is from format 1."""
    rng, oldest = random.Random(seed), DAY
    heads = [rng.randbytes(8) for _ in range(400)]
    keys = [rng.choice(heads) + rng.randbytes(8) for _ in range(1500)]
    known = {key: (rng.randbytes(8), DAY + rng.randrange(9)) for key in keys[:200]}
    wide = b"".join(key + digest + day.to_bytes(4, "little") for key, (digest, day) in known.items())
    stored = {str(module._NUMBERS - 3): b"\x01" + pack(wide)[1:]}
    seen = loaded(stored, oldest)
    for _ in range(80):
        seen.prepare(batch := rng.choices(keys, k=rng.choice([1, 5, 200, 1200] if seed % 3 else [3])))
        for key in batch:
            if rng.random() < (0.003 if seed % 3 else 0.5):
                seen.forget_before(oldest := oldest + rng.choice([1, 1, 3000]))
            digest, day = known.get(key, (None, 0))
            assert seen.digest_of(key) == (digest if day >= oldest else None)
            if day < oldest:
                known[key] = rng.randbytes(4), oldest + rng.choice([0, 1, 5, 7000])
                seen.add(key, *known[key])
        if rng.random() < 0.6:
            save(seen, stored)
            seen = loaded(stored, oldest) if rng.random() < 0.2 else seen
    seen.forget_before(oldest + 12_000)
    save(seen, stored)
    assert stored == {}


@pytest.mark.parametrize("batch", [128, 2000])
def test_an_id_takes_under_32_bytes_with_its_stored_row(batch):
    rng, stored, count = random.Random(1), {}, 64_000
    tracemalloc.start()
    try:
        seen = loaded(stored, DAY)
        for _ in range(count // batch):
            for _ in range(batch):
                seen.add(rng.randbytes(16), b"same", DAY)
            save(seen, stored)
        live = tracemalloc.get_traced_memory()[0]
        seen = loaded(stored, DAY)
        assert max(live, tracemalloc.get_traced_memory()[0]) < 32 * count
    finally:
        tracemalloc.stop()
