"""What a site on 5-minute steps takes in a worker and in Redis, once its history is full."""

from benchmarks.streaming.fleet import send_round, start_loaded
from benchmarks.streaming.rig import fresh_rig, resident_mb
from benchmarks.streaming.stored_sites import store_copies, trained_site
from tests.support.kafka_broker import KafkaNode

HISTORY = 400 * 288
# The difference between two fleets leaves out what a worker takes before its first site.
# Both fill a batch of forecasts, whose room would otherwise count as the sites'.
FLEETS = (300, 1500)


def measure(broker: KafkaNode) -> None:
    stored = trained_site(HISTORY)
    worker_mb = []
    for sites in FLEETS:
        with fresh_rig(broker, "--appendonly", "no") as rig:
            store_copies(rig, stored, sites)
            redis_mb = rig.redis.client().info("memory")["used_memory"] / 1e6
            with start_loaded(rig, sites) as worker:
                for step in (HISTORY, HISTORY + 1):
                    send_round(rig, worker, sites, step, within_s=0)
                worker_mb.append(resident_mb(worker))
    site_mb = (worker_mb[1] - worker_mb[0]) / (FLEETS[1] - FLEETS[0])
    print(
        f"a site with a full history takes {site_mb:.2f} MB in a worker, beyond the worker's own "
        f"{worker_mb[0] - FLEETS[0] * site_mb:,.0f} MB, and {redis_mb / FLEETS[1]:.2f} MB in Redis"
    )
