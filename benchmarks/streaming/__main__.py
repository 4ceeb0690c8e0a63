import sys

from benchmarks.streaming import fleet, memory, throughput
from benchmarks.streaming.rig import running_kafka

PARTS = {
    "throughput": throughput.compare,
    "scaling": throughput.scale,
    "fleet": fleet.measure,
    "memory": memory.measure,
}

with running_kafka() as broker:
    for part in sys.argv[1:] or PARTS:
        print(f"\n== {part}", flush=True)
        PARTS[part](broker)
