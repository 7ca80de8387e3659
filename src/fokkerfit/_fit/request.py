"""The data and the model of a call, from the many ways in which they may be given."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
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

_MODEL_KEYWORDS = [field.name for field in dataclasses.fields(Model)]


def data_and_model(
    data: Any, model: Model | None, keywords: Mapping[str, Any], labels: Sequence[str | None] = ()
) -> tuple[Snapshots, Model]:
    """`keywords` are those of `Model` and of `read`. `labels` are columns to keep beside the state."""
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
    model = dataclasses.replace(model or Model(), **{name: keywords[name] for name in keywords if name not in reading})
    if not is_read:
        stated = make_options(labels=reading.get("labels")).labels
        reading["labels"] = list(dict.fromkeys(filter(None, [*stated, *labels, *model.condition])))
        data = _data.read(data, **reading)
    seen, hidden = split_initial(model.initial, model.hidden)
    if seen is not None and isinstance(law := initial_law(seen, data.columns), SampledLaw):
        # The rows themselves, so that neither a worker nor a saved fit needs the file.
        model = dataclasses.replace(
            model, initial=(law, *(own.text(name) for name, own in hidden.items())) if hidden else law
        )
    if not (
        model.sizes is None or isinstance(model.sizes, Sizes) or isinstance(model.sizes, str) and model.sizes == ROWS
    ):
        model = dataclasses.replace(model, sizes=(sizes := Sizes.of(model.sizes, data.source)))
        supposed = f"The sizes have no column stderr, so each counts as uncertain by {SUPPOSED_ERROR:.0%}."
        data = _data.with_remarks(data, [supposed] * (sizes.stderr is None), data.warnings)
    if model.background is not None and not isinstance(model.background, Control):
        rows, notes, warnings = _data.read_control(model.background, data)
        transforms = tuple(tuple(data._recording.transforms.get(name, Transform())) for name in data.columns)
        model = dataclasses.replace(model, background=Control(rows, transforms))  # pyright: ignore[reportArgumentType]
        data = _data.with_remarks(data, notes, [*data.warnings, *warnings])
    return data, model
