"""A group: a portfolio, a region or a net load, whose series is the sum of its sites'."""

from pydantic import Field

from rampwatch.agents.site import Share, Site


class Group(Site):
    """The settings work out its kind, step, capacity and `signs` from its members."""

    members: tuple[str, ...] = Field(min_length=1, description="The sites and groups that are added")
    minus: tuple[str, ...] = Field((), description="The sites and groups that are subtracted")
    min_coverage: Share = Field(0.8, description="The share of capacity that must report for a change to be known")
    incident_share: Share = Field(
        0.05, description="The share of capacity that one member must move, or faults must hide, to open an incident"
    )

    # Every site that it holds, however that is reached: 1 if it is added, and -1 if it is subtracted.
    signs: dict[str, int]
    # True if the settings give the capacity, which then does not follow the members' readings.
    has_own_capacity: bool = False
