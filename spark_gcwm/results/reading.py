"""Opening a stored model."""

import os
from pathlib import Path

from spark_gcwm.errors import InputError
from spark_gcwm.results.folder import Folder
from spark_gcwm.results.result import Result


def read_result(model: str | os.PathLike[str]) -> Result:
    """From a fit's folder, or its model.json."""
    location = os.fspath(model)
    name = "model.json"
    if location.endswith(".json"):
        location, name = str(Path(location).parent), Path(location).name
    folder = Folder(location)
    text = folder.read(name)
    if text is None:
        raise InputError(f"There is no model at {folder.place(name)}.")
    return Result.from_text(text, folder.place(name))
