import pytest

from rampwatch.streams.redis.address import RedisAddress, parse_address


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://one", RedisAddress("redis://one", (("one", 6379),))),
        ("unix:///run/redis.sock", RedisAddress("unix:///run/redis.sock")),
        ("rediss://u:p@[::1]:7000, [::2]/0", RedisAddress("rediss://u:p@[::1]:7000/0", (("::1", 7000), ("::2", 6379)))),
        ("redis+sentinel://a:1,b/main", RedisAddress("redis://a:1", (("a", 1), ("b", 26379)), "main")),
        ("rediss+sentinel://:p@a:1/main/3", RedisAddress("rediss://:p@a:1/3", (("a", 1),), "main")),
    ],
)
def test_urls(url, expected):
    assert parse_address(url) == expected


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("one:6379", "write it as a URL"),
        ("redis://one/main", "the database's number"),
        ("redis+sentinel://a:1,b:2", "the service's name"),
        ("redis://one:70000", "not a port"),
    ],
)
def test_a_bad_url_is_refused_with_advice(url, advice):
    with pytest.raises(ValueError, match=advice):
        parse_address(url)
