from leasestream.embedded.servers import free_ports
from tests.support.markets import LYON, arrival, catalog, day, offer


def test_places_load_and_units(stack):
    beds = offer(capacity=2, units=5, leased=[{"units": 3, "until": day(9)}])
    stack.use(catalog(facilities=[{"id": "lyon", **LYON, "services": {"ward": beds}}])).worker().ready()
    stack.publish([arrival("a", size=3, stay_days="open"), arrival("b", stay_days=2)])
    stack.close("rhone")
    shown = stack.run("status", "--market", "rhone").stdout
    assert (
        "places at  service  load  places  units  most units  room left\n"
        "lyon       ward        4       6      3           5          6\n\n"
        "2 clients are present; 0 stays ended at max_stay_days\n\n"
        "leased at  service  lease         last day    units\n"
        f"lyon       ward     already held  {day(9)}      3\n"
    ) in shown


def test_a_redis_that_takes_no_writes_is_called_stale_and_kafka_is_not(stack):
    stack.use(catalog()).worker().ready()
    stack.publish([arrival("a")])
    stack.close("rhone")

    def served(*flags):
        done = stack.run("status", *flags)
        return done.stdout.splitlines()[1].split()[3], "stale" in done.stderr

    assert served("--redis", stack.redis.url) == ("1", False)
    stack.redis.client.replicaof("127.0.0.1", free_ports(1)[0])
    stack.publish([arrival("b")])
    stack.close("rhone")
    assert (served("--redis", stack.redis.url), served()) == (("1", True), ("2", False))
    stack.redis.kill()
    assert "Without --redis" in stack.run("status", "--redis", stack.redis.url, status=2).stderr
