"""Each option, declared once. Its flag, its help, its cleaning, its saved key and its spelling all follow from here.

This module imports nothing heavy, so that the command line's help is instant.
"""

from enum import Enum, auto
from typing import NamedTuple


class Form(Enum):
    """How an option's value is written. `_model/cleaning.py` has a cleaner for each form that a model uses."""

    SWITCH = auto()  # on or off
    COUNT = auto()  # a whole number
    TIME = auto()  # a number, perhaps with a unit
    TIMES = auto()  # several, with commas between
    TEXT = auto()  # one text
    TEXTS = auto()  # any number of texts
    NUMBERS = auto()  # NAME=VALUE, which in Python is a dictionary
    BOUNDS = auto()  # NAME=LOW,HIGH, likewise
    FILE = auto()  # a file, a table or an array. It is read later, when the data are known
    FILES = auto()  # the same, in any number of parts
    NAMES = auto()  # of columns or parameters
    NEW_NAMES = auto()  # that formulas can then use, with commas between
    KINDS = auto()  # any of the option's keywords, with commas between
    FORMULA = auto()  # one formula, or a keyword
    FORMULAS = auto()  # any number of formulas, each perhaps with a label, as in "y: -k*y"
    TERMS = auto()  # a term of the equation: a keyword, or a formula for each column
    RANGES = auto()  # COLUMN=LOW,HIGH
    STEPS = auto()  # COLUMN=STEP
    NOISE = auto()  # a kind of noise
    VARIED = auto()  # NAME or NAME=DISTRIBUTION
    RATES = auto()  # "FROM>TO: FORMULA"


class Option(NamedTuple):
    name: str  # the keyword in Python, and the key in a saved fit
    form: Form
    metavar: str  # what stands for the value in the help
    help: str
    keywords: tuple[str, ...] = ()  # the plain words that can be its value

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


def _table(*options: Option) -> dict[str, Option]:
    return {option.name: option for option in options}


NOISES = ("brownian", "levy", "brownian+levy")
SIGMA_KINDS = ("diagonal", "isotropic", "full")
_RANGE = "COL=LOW,HIGH"

# The options of a model. Each is also a field of `Model`.

EQUATION = _table(
    Option(
        "drift",
        Form.TERMS,
        "FORMULA",
        "poly:N, axis-poly:N, neural, or a formula such as 'a*x - b*x^3', once for each column",
        ("neural",),
    ),
    Option("potential", Form.FORMULA, "FORMULA", "a formula or neural: the drift is minus its gradient", ("neural",)),
    Option("noise", Form.NOISE, "KIND", "brownian (default), levy or brownian+levy", NOISES),
    Option(
        "sigma",
        Form.TERMS,
        "KIND",
        "diagonal (default), isotropic, full, or a formula once for each column",
        SIGMA_KINDS,
    ),
)
KNOWLEDGE = _table(
    Option("fix", Form.NUMBERS, "NAME=VALUE", "hold a parameter at a value; repeatable"),
    Option("start", Form.NUMBERS, "NAME=VALUE", "where the search for a parameter starts; repeatable"),
    Option(
        "bound", Form.BOUNDS, "NAME=LOW,HIGH", "keep a parameter in a range, of which one end may be empty; repeatable"
    ),
    Option(
        "initial",
        Form.FILES,
        "LAW",
        "the distribution at the span's start: 'normal(0, 0.2)', 'uniform(-1, 1)', 'point(0)' or a file; 'v: LAW' if "
        "hidden",
    ),
    Option("span", Form.TIMES, "T0,T1", "when the equation holds (default: first to last snapshot)"),
)
COORDINATES = _table(Option("columns", Form.TEXTS, "A,B", "the coordinates' names (default: x, y, z or x1, x2, ...)"))
MEASUREMENT = _table(
    Option(
        "measure",
        Form.FORMULAS,
        "'COL: FORMULA'",
        "what the column records, from the state and t, such as 'x: x*exp(-fade*t)'",
    ),
    Option("background", Form.FILES, "FILE", "a control sample; a draw from it is added, on the file's own scale"),
    Option(
        "measurement_noise",
        Form.FORMULAS,
        "FORMULA",
        "the deviation of Gaussian noise, such as 0.15, r or 'r*x'; once, or for each column",
    ),
    Option(
        "batch",
        Form.KINDS,
        "shift,gain,time",
        "any of the three: each snapshot has its own random offset, factor or error of timing",
        ("shift", "gain", "time"),
    ),
    Option("outliers", Form.SWITCH, "", "a share of the rows are outliers, spread broadly"),
    Option(
        "saturate", Form.RANGES, _RANGE, "values beyond are recorded at the limit; one end may be empty; repeatable"
    ),
    Option(
        "window",
        Form.RANGES,
        _RANGE,
        "rows outside were never recorded; --where on a state column implies it; repeatable",
    ),
    Option(
        "resolution",
        Form.STEPS,
        "COL=STEP",
        "values are rounded to this step (default: guessed; 0 for none); repeatable",
    ),
)
POPULATION = _table(
    Option("reflect", Form.RANGES, _RANGE, "walls that turn particles back; one end may be empty; repeatable"),
    Option("absorb", Form.RANGES, _RANGE, "walls at which particles stay, and are counted; likewise"),
    Option("escape", Form.RANGES, _RANGE, "walls at which particles leave the population; likewise"),
    Option("periodic", Form.RANGES, _RANGE, "an angle or a phase, as in x=-pi,pi; repeatable"),
    Option(
        "growth",
        Form.FORMULA,
        "FORMULA",
        "births less deaths, for each particle and unit of time: a formula, or neural",
        ("neural",),
    ),
    Option(
        "sizes",
        Form.FILE,
        "FILE",
        "the population's size at each time (time, size, perhaps stderr); or rows, to go by row counts",
        ("rows",),
    ),
    Option(
        "vary", Form.VARIED, "NAME", "that unknown differs between particles: log-normal, or NAME=normal; repeatable"
    ),
    Option(
        "states",
        Form.NEW_NAMES,
        "A,B",
        "unseen kinds of particle; in a formula each name is 1 in that state, and else 0",
    ),
    Option("rate", Form.RATES, "'A>B: FORMULA'", "the rate of a switch between states; repeatable"),
    Option(
        "hidden",
        Form.NEW_NAMES,
        "NAME",
        "a coordinate that was not measured; --drift names it, as in 'v: -k*x - g*v'; repeatable",
    ),
)
CONDITIONS = _table(
    Option(
        "condition", Form.NAMES, "COL", "a label column; a label that is a number is a variable in formulas; repeatable"
    ),
    Option("each", Form.NAMES, "NAME", "that unknown has its own value in each condition; repeatable"),
    Option("same_start", Form.SWITCH, "", "all conditions begin from one distribution"),
)
MODEL = EQUATION | KNOWLEDGE | COORDINATES | MEASUREMENT | POPULATION | CONDITIONS

# The options of `read`.

READING = _table(
    Option(
        "time_column",
        Form.TEXT,
        "COL",
        "the column, the part of the file names, or the FCS keyword ('$BTIM') with the time (default: guessed)",
        ("file",),
    ),
    Option(
        "columns",
        Form.TEXTS,
        "A,B",
        "the state columns (default: guessed); gfp=FITC-A renames, and gfp=FITC-A/FSC-A derives",
    ),
    Option(
        "where",
        Form.TEXTS,
        "TEST",
        'keep the rows that pass, such as "7000 < FSC-A < 15000" or "well = A1,A2"; repeatable',
    ),
    Option(
        "transform",
        Form.TEXTS,
        "[COL=]NAME",
        "log, log2, log10, log1p or asinh:COFACTOR, for one column or all; repeatable",
        ("log", "log2", "log10", "log1p"),
    ),
    Option("times", Form.TIMES, "A,B", "the time of each file, in the order given, or of each slice of an array"),
    Option("sample_sheet", Form.TEXT, "FILE", "a table that gives each file's time and labels"),
    Option(
        "part",
        Form.TEXT,
        "NAME",
        "a workbook's sheet, a variable of a .mat or .npz, an FCS data set, or an AnnData's matrix",
        ("X", "raw"),
    ),
    Option(
        "layout",
        Form.TEXT,
        "long|wide",
        "one row a particle, or one column a time (default: guessed)",
        ("long", "wide"),
    ),
    Option(
        "decimal", Form.TEXT, "point|comma", "the decimal mark, where 1,234 or 1.234 is ambiguous", ("point", "comma")
    ),
    Option(
        "date_order",
        Form.TEXT,
        "dmy|mdy|ymd",
        "day, month or year first, where 01/02/24 is ambiguous",
        ("dmy", "mdy", "ymd"),
    ),
    Option(
        "count_column",
        Form.TEXT,
        "COL",
        "for a histogram, the particles that each row stands for (default: guessed for 'count')",
    ),
    Option("compensate", Form.TEXT, "FILE", "undo spillover, by each FCS file's own matrix or the one in FILE"),
)

# The other options that several commands share, or that a message may advise.

COMMANDS = _table(
    Option(
        "method",
        Form.TEXT,
        "NAME",
        "auto (default), grid or simulation",
        ("auto", "pinn", "grid", "simulation", "paper"),
    ),
    Option("steps", Form.COUNT, "N", "the optimiser's step limit"),
    Option("seed", Form.COUNT, "S", "the random seed (default: 0)"),
    Option("tune", Form.NUMBERS, "NAME=VALUE", "override one of the method's own settings; repeatable"),
    Option("workers", Form.COUNT, "N", "local processes (default: one a core)"),
    Option("scheduler", Form.TEXT, "ADDRESS", "a Dask scheduler, in place of local processes"),
    Option("resume", Form.TEXT, "DIR", "keep each finished fit here, and skip those already there"),
    Option(
        "hold_out",
        Form.TIME,
        "T|COL=VALUE|all",
        "leave out a time, a condition, or each inner time in turn, and score the prediction",
        ("all",),
    ),
    Option("group", Form.TEXT, "COL", "fit each value of this column apart, and tabulate the differences"),
    Option(
        "replicate", Form.TEXT, "COL", "the column that names wells or runs, whose variation the intervals then count"
    ),
    Option(
        "intervals",
        Form.TEXT,
        "KIND",
        "standard (default), profile, bootstrap or bootstrap:N",
        ("standard", "profile", "bootstrap"),
    ),
    Option(
        "tolerance",
        Form.TEXT,
        "D",
        "the misfit that passes, as a Kolmogorov–Smirnov distance beyond sampling noise (default: 0.03)",
    ),
    Option("time_limit", Form.TEXT, "SECONDS", "stop then, and keep the best result so far, with a warning"),
    Option("trust", Form.TEXTS, "CAUSES", "leave these out of the audit: growth,clock or all"),
    Option(
        "terms",
        Form.TEXTS,
        "A,B",
        "the drift's candidates, as in '1,x,x^2,sin(x)', or 'y: x,x*y' for one column; repeatable (default: monomials "
        "to degree 5 in 1D, 3 in 2D, 2 above)",
    ),
    Option("noise_terms", Form.TEXTS, "A,B", "likewise, candidates for the square of sigma"),
    Option("growth_terms", Form.TEXTS, "A,B", "likewise, for births less deaths"),
    Option("snapshots", Form.COUNT, "K", "how many to take"),
    Option("target", Form.TEXTS, "NAME", "a parameter that matters; repeatable (default: all unknowns)"),
    Option("time", Form.TIME, "T", "needed only if the drift depends on time"),
    Option("times", Form.TIMES, "A,B", "default: those of the snapshots"),
    Option("region", Form.TEXT, "TEST", "such as 'x > 0 and -1 < y < 1'"),
    Option("observed", Form.SWITCH, "", "describe what the instrument would record, in place of the true state"),
    Option("bridge", Form.SWITCH, "", "between two snapshots: the fitted motion, corrected so that it meets both"),
    Option(
        "out",
        Form.TEXT,
        "DIR",
        "gets summary.json, model.npz and report.html (default: a new folder named after the data)",
    ),
    Option("force", Form.SWITCH, "", "replace an earlier result in --out"),
    Option("no_report", Form.SWITCH, "", "write no report.html"),
    Option("json", Form.SWITCH, "", "print JSON instead of the table"),
)
