"""From files and frames to snapshots. Nothing here imports JAX, SciPy or pandas until a format needs it.

Every table takes one path. `sources` and `formats` turn bytes into a `Table` of cells, and `numbers`, `time_cells` and
`labels` read a column as numbers, times or labels. Sample sheets, sizes, controls, matrices and points stop there.

For data, `samples` then adds what file names and sample sheets say. `particles` gives each column its role, by the rule
that `state_columns` states, and picks the rows. `course` puts all tables on one axis of time, and `read` checks them.
"""

from .control import read_control
from .lattice import lattice_of
from .points import read_points
from .read import read
from .saturation import warnings_given
from .sizes import read_sizes
from .snapshots import Snapshots, default_columns, only_at, sizes_of, with_points, with_remarks
from .times import parse_time
from .transforms import Transform

__all__ = [
    "Snapshots",
    "Transform",
    "default_columns",
    "lattice_of",
    "only_at",
    "parse_time",
    "read",
    "read_control",
    "read_points",
    "read_sizes",
    "sizes_of",
    "warnings_given",
    "with_points",
    "with_remarks",
]
