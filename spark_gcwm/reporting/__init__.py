"""A result as files: JSON, CSV tables and the report."""

from spark_gcwm.results.result import Result, json_text

__all__ = ["output_files"]


def output_files(result: Result) -> dict[str, bytes]:
    """The content of each file that a fit writes, by its name."""
    texts = {f"{name}.csv": table.to_csv(index=False) for name, table in result.tables.items()}
    texts["summary.json"] = json_text(result.summary)
    texts["model.json"] = json_text(result.to_json())
    return {name: text.encode() for name, text in texts.items()}
