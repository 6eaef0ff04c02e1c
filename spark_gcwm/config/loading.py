"""From a YAML file or a mapping, and overrides, to a Config."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import yaml
from pydantic import ValidationError

from spark_gcwm.config.root import Config
from spark_gcwm.config.section import anchored
from spark_gcwm.errors import InputError

ConfigLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Config

_PATH_KEYS = (("data", "path"), ("data", "claims", "path"), ("fit", "start", "model"))


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for the schema to convert, so NO, on, 01 and 1e-6 are not misread."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def load_config(config: ConfigLike, overrides: Iterable[str] = ()) -> Config:
    """Validate a configuration. Each override reads `section.key=value`, with a YAML value."""
    if isinstance(config, Config):
        config = config.model_dump(by_alias=True, exclude_unset=True)
    if isinstance(config, Mapping):
        tree = dict(config)
    else:
        tree = _anchor(_read(Path(config)), Path(config).absolute().parent)
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"--set {override}: write it as section.key=value, as in model.k=3.")
        tree = _with(tree, key.strip().split("."), _parse(value, f"--set {key}"))
    if "tracking" in tree and tree["tracking"] is None:
        tree["tracking"] = {}
    try:
        return Config.model_validate(_anchor(tree, Path.cwd()))
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    tree = _parse(text, str(path))
    if not isinstance(tree, dict):
        raise InputError(f"{path} must hold the sections data and model, as YAML keys.")
    return tree


def _parse(text: str | bytes, origin: str) -> Any:
    try:
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{origin}{line}: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{origin} is not YAML text: {error}") from None


def _with(tree: Any, keys: Iterable[str], value: Any) -> dict[str, Any]:
    """A copy of the tree with the value at that place."""
    first, *rest = keys
    branch = dict(tree) if isinstance(tree, Mapping) else {}
    return {**branch, first: _with(branch.get(first), rest, value) if rest else value}


def _anchor(tree: dict[str, Any], folder: Path) -> dict[str, Any]:
    for keys in _PATH_KEYS:
        value: Any = tree
        for key in keys:
            value = value.get(key) if isinstance(value, Mapping) else None
        if isinstance(value, str | os.PathLike):
            tree = _with(tree, keys, anchored(os.fspath(value), folder))
    return tree


def _explain(error: ValidationError) -> str:
    lines = []
    for fault in error.errors():
        place = ".".join(p for p in fault["loc"] if isinstance(p, str) and "[" not in p)
        if fault["type"] == "missing":
            cause = "this key is required"
        else:
            cause = fault["msg"].removeprefix("Value error, ")
        lines.append(f"{place or 'configuration'}: {cause}{'' if cause[-1] in '.?' else '.'}")
    return "\n".join(dict.fromkeys(lines))
