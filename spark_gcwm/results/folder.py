"""The folder that a fit's results go to."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)

    def place(self, name: str) -> str:
        return str(Path(self.location, name))

    def read(self, name: str) -> bytes | None:
        path = Path(self.place(name))
        return path.read_bytes() if path.is_file() else None

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Held for the whole of a run that writes here."""
        yield

    def publish(self, files: Mapping[str, bytes]) -> None:
        """Write a run's final outputs."""
        self.write(files)

    def write(self, files: Mapping[str, bytes]) -> None:
        """Each file appears whole."""
        for name, content in files.items():
            path = Path(self.place(name))
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{path.name}.{os.getpid()}")
            draft.write_bytes(content)
            draft.replace(path)
