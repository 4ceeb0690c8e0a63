"""Where to resume a partition, given what was applied from it and what the broker still holds."""

from typing import NamedTuple

from rampwatch.streams.redis.partition_store import Position


class LogRange(NamedTuple):
    """What the broker holds of one partition."""

    topic_id: str
    start: int
    # The offset that the next message will get.
    end: int
    # Whether even its first message is stamped later than all that were applied. Asked only if an id is missing.
    starts_later: bool = False


class ResumePoint(NamedTuple):
    position: Position
    # What was lost, in an operator's words.
    loss: str | None = None


def resume_point(applied: Position | None, log: LogRange) -> ResumePoint:
    from_start = Position(log.start - 1, 0.0, log.topic_id)
    if applied is None:
        return ResumePoint(from_start)
    following = applied.offset + 1
    if applied.topic_id and log.topic_id:
        is_another_topic = applied.topic_id != log.topic_id
    else:
        is_another_topic = following > log.end or (log.starts_later and log.start < following)
    if is_another_topic:
        loss = (
            f"the topic was deleted and created again, so any messages from offset {following} of the old one are lost"
        )
        return ResumePoint(from_start, loss)
    if following > log.end:
        loss = f"the brokers cut the log back from offset {following} to {log.end}, so any messages after that are lost"
        return ResumePoint(from_start, loss)
    if following < log.start:
        loss = (
            f"{log.start - following:,} messages, at offsets {following} to {log.start - 1}, were deleted by retention "
            "before they were read, and are lost"
        )
        return ResumePoint(Position(log.start - 1, applied.sent_at_s, log.topic_id), loss)
    return ResumePoint(Position(applied.offset, applied.sent_at_s, log.topic_id))
