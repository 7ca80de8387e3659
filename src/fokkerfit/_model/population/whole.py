"""All of a population's parts. The plain one has none.

A particle of any other is one vector: its coordinates, its traits, an indicator for each state, and its weight.
"""

from dataclasses import fields

from ..blocks import Block
from ..records import record, saved
from .growth import Growth
from .hidden import Hidden
from .states import States
from .variation import Variation
from .walls import Walls


@saved("population", "walls growth states variation hidden")
@record
class Population:
    """What befalls a particle besides its drift and its noise, and how particles differ unseen."""

    walls: Walls | None = None
    growth: Growth | None = None
    states: States | None = None
    variation: Variation | None = None
    hidden: Hidden | None = None

    @property
    def blocks(self) -> dict[str, Block]:
        """The parts that are present, by name, in the order of their coefficients."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: part for name, part in parts.items() if part is not None}

    @property
    def is_plain(self) -> bool:
        return not self.blocks

    @property
    def traits(self) -> int:
        """How many parameters differ between particles."""
        return self.variation.size if self.variation else 0

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.states.states if self.states else ()

    @property
    def hidden_columns(self) -> tuple[str, ...]:
        return self.hidden.columns if self.hidden else ()

    @property
    def switches(self) -> int:
        """How many kinds of switch there are between the states."""
        return len(self.states.switches) if self.states else 0

    @property
    def unseen_names(self) -> tuple[str, ...]:
        """The names in a formula whose values differ between particles that look alike."""
        return *self.hidden_columns, *(self.variation.varied if self.variation else ()), *self.state_names

    @property
    def changes_size(self) -> bool:
        """Whether particles can be born, die or leave."""
        return self.growth is not None or self.has_wall("escape")

    def has_wall(self, *kinds: str) -> bool:
        return self.walls is not None and self.walls.has(*kinds)
