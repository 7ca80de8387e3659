"""The data and the model of a call, from the many ways in which they may be given."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from .. import _data
from .._arguments import suggestion
from .._data import Snapshots, Transform
from .._data.options import make_options
from .._errors import InputError
from .._model.initial import SampledLaw, initial_law, split_initial
from .._model.measurement.background import Control
from .._model.model import Model
from .._model.population.sizes import ROWS, SUPPOSED_ERROR, Sizes

_MODEL_KEYWORDS = [field.name for field in fields(Model)]


def data_and_model(
    data: Any, model: Model | None, keywords: Mapping[str, Any], labels: Sequence[str | None] = ()
) -> tuple[Snapshots, Model]:
    """Read the data, and return them with the model. The model then holds every table that it names, and no file.

    `keywords` are those of `Model` and of `read`. `labels` are columns to keep beside the state.
    """
    if model is not None and not isinstance(model, Model):
        raise InputError(f"The model must be a Model, not {model!r}. A formula goes in as drift=... .")
    is_read = isinstance(data, Snapshots)
    reading_keywords = [] if is_read else list(inspect.signature(_data.read).parameters)[1:]
    known = [*reading_keywords, *_MODEL_KEYWORDS]
    for name in keywords:
        if name not in known:
            hint = " Options for reading go to `read`, since these data are already read." if is_read else ""
            raise InputError(f"Unknown keyword {name!r}.{suggestion(name, known) or hint}")
    reading = {name: value for name, value in keywords.items() if name in reading_keywords}
    model = replace(model or Model(), **{name: keywords[name] for name in keywords if name not in reading})
    if not is_read:
        stated = make_options(labels=reading.get("labels")).labels
        reading["labels"] = list(dict.fromkeys(filter(None, [*stated, *labels, *model.condition])))
        data = _data.read(data, **reading)
    # Neither a worker nor a saved fit may need a file, so the model takes the rows themselves.
    seen, hidden = split_initial(model.initial, model.hidden)
    initial = None if seen is None else initial_law(seen, data.columns)
    if isinstance(initial, SampledLaw):
        of_hidden = [law.text(name) for name, law in hidden.items()]
        model = replace(model, initial=(initial, *of_hidden) if hidden else initial)
    if not (isinstance(model.sizes, Sizes | None) or isinstance(model.sizes, str) and model.sizes == ROWS):
        sizes = Sizes.of(model.sizes, data.source)
        model = replace(model, sizes=sizes)
        if sizes.stderr is None:
            note = f"The sizes have no column stderr, so each counts as uncertain by {SUPPOSED_ERROR:.0%}."
            data = _data.with_remarks(data, [note], data.warnings)
    if not isinstance(model.background, Control | None):
        rows, notes, warnings = _data.read_control(model.background, data)
        transforms = tuple(tuple(data._recording.transforms.get(name, Transform())) for name in data.columns)
        model = replace(model, background=Control(rows, transforms))  # pyright: ignore[reportArgumentType]
        data = _data.with_remarks(data, notes, [*data.warnings, *warnings])
    return data, model
