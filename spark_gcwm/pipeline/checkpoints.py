"""Stage results in DIR/stages. One is reused only for the same configuration and the same rows."""

import hashlib
from typing import Any

from spark_gcwm.config import Config
from spark_gcwm.data.profile import Profile
from spark_gcwm.errors import InputError
from spark_gcwm.pricing.predictor import Predictor
from spark_gcwm.results.folder import Folder
from spark_gcwm.results.result import FORMAT_VERSION, json_text, versioned


class Checkpoints:
    """Without a folder, nothing is kept."""

    def __init__(
        self, folder: Folder | None, config: Config, profile: Profile, earlier: Predictor | None
    ) -> None:
        self._folder = folder
        # Where the rows came from does not matter, as their fingerprint is compared. Defaults are
        # left out so that a key added in a later release does not disown stored results.
        settings = config.model_dump(
            mode="json",
            include={"features", "model", "zero_inflation", "fit"},
            exclude_defaults=True,
        )
        described = json_text([settings, earlier and earlier.to_json()])
        self._key = {
            "configuration": hashlib.sha256(described.encode()).hexdigest(),
            "data": f"{profile.n_rows}+{profile.n_held}:{profile.fingerprint:016x}",
        }

    def write(self, stage: str, content: Any) -> None:
        if self._folder:
            stored = {"format_version": FORMAT_VERSION, **self._key, "result": content}
            self._folder.write({_name(stage): json_text(stored).encode()})

    def find(self, stage: str) -> Any:
        """The stage's stored result, or None if there is none to reuse."""
        try:
            return self.require(stage)
        except InputError:
            return None

    def require(self, stage: str) -> Any:
        text = self._folder.read(_name(stage)) if self._folder else None
        if self._folder is None or text is None:
            raise InputError(f"The {stage} stage has no result there yet. Run `{stage}` first.")
        stored = versioned(text, self._folder.place(_name(stage)))
        for key, value in self._key.items():
            if stored.get(key) != value:
                raise InputError(f"The {key} has changed since the {stage} stage. Run it again.")
        return stored["result"]


def _name(stage: str) -> str:
    return f"stages/{stage}.json"
