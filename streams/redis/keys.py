"""Every Redis key begins with the deployment's namespace, which the client carries."""

from redis.asyncio import Redis

from rampwatch.streams.topics import DEFAULT_NAMESPACE


def namespace_of(redis: Redis) -> str:
    return getattr(redis, "namespace", DEFAULT_NAMESPACE)


def redis_key(redis: Redis, name: str) -> str:
    """The key for a name such as `{journal}:events`."""
    return f"{namespace_of(redis)}:{name}"
