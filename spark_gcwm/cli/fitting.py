"""The commands that fit: the whole job, and each of its stages."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import typer

from spark_gcwm.cli.options import ConfigArgument, EngineName, EngineOption, OutOption, SetOption

if TYPE_CHECKING:
    from spark_gcwm.results.result import Result


_PURPOSES = {
    "fit": "Load, sweep and, for a zero-inflated family, partition and refine.",
    "load": "Read, join, filter and check the data.",
    "sweep": "Fit each K, after load.",
    "partition": "Cross the count and Bernoulli clusters into cells, after sweep.",
    "refine": "Fit and test the zero inflation, after partition.",
}


def _command(name: str) -> Callable[..., None]:
    def command(
        config: ConfigArgument,
        out: OutOption,
        engine: EngineOption = EngineName.spark,
        overrides: SetOption = None,
    ) -> None:
        _run(None if name == "fit" else name, config, out, engine.value, overrides or [])

    return command


def register(app: typer.Typer) -> None:
    for name, purpose in _PURPOSES.items():
        app.command(name, help=purpose)(_command(name))


def _run(stage: str | None, path: str, out: str, engine_name: str, overrides: list[str]) -> None:
    from spark_gcwm.cli.progress import ConsoleProgress
    from spark_gcwm.config import load_config
    from spark_gcwm.engines import open_engine
    from spark_gcwm.pipeline.job import stages_of
    from spark_gcwm.results.folder import Folder
    from spark_gcwm.running import run_fit

    config, folder = load_config(path, overrides), Folder(out)
    if stage is not None and stage not in stages_of(config):
        print(f"Only zero-inflated families need {stage}. The sweep's results in {out} are final.")
        return
    progress = ConsoleProgress()
    with open_engine(engine_name) as engine:
        result = run_fit(config, engine, None, folder, stage, progress)
    if result is None:
        print(f"The {stage} stage is done. Its result is in {folder.place('stages')}.")
        return
    print(describe(result))
    print(f"Results are in {out}. Start with {folder.place('report.html')}.")


def describe(result: "Result") -> str:
    summary = result.summary
    clusters = result.tables["clusters"][["component", "family", "proportion", "n_rows"]]
    ending = "Converged" if summary["converged"] else "NOT converged"
    return "\n".join(
        [
            f"Chosen by {summary['criterion']}: {summary['family']} with K = {summary['k']}, "
            f"on {summary['n_rows']:,} rows.",
            f"Log-likelihood {summary['loglik']:,.3f}, {summary['n_params']} parameters, "
            f"BIC {summary['bic']:,.1f}. {ending} after {summary['passes']} passes.",
            clusters.to_string(index=False, float_format="{:.4f}".format),
            *(f"Warning: {warning}" for warning in summary["warnings"]),
        ]
    )
