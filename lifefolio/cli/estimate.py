"""`lifefolio estimate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lifefolio.cli import options
from lifefolio.cli.terminal import NOT_CONVERGED, recorded_warnings, say, stop
from lifefolio.cli.workers import Scheduler, Workers, executor_for
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import remove, together, write_text

if TYPE_CHECKING:
    from lifefolio.estimation import Estimate, Study

_CSV, _LATEX, _REPORT = "estimates.csv", "estimates.tex", "report.html"
_CHECKPOINT = "checkpoint.h5"


def estimate(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY", help="A study file, or a name from `lifefolio calibrations`."
        ),
    ],
    output: options.Folder = options.DEFAULT_FOLDER,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table to use in place of the study's own data."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a study, and write its estimates and a report.

    After an interruption, the same command resumes it.
    """
    from lifefolio.estimation.study.loader import load_study
    from lifefolio.estimation.study.run import run_study

    loaded, checkpoint = load_study(study), output.expanduser() / _CHECKPOINT
    _protect([Path(study), *loaded.inputs(), *([data] if data else [])], output, loaded)
    with executor_for(workers, scheduler) as executor, recorded_warnings() as warned:
        options.make_folder(output)
        resumes = f" Resuming from {output / _CHECKPOINT}." if checkpoint.exists() else ""
        say(f"{study}: {loaded.method.replace('_', ' ')}.{resumes}")
        result = run_study(loaded, data=data, executor=executor, checkpoint=checkpoint)
    say("\n" + result.summary())

    from lifefolio.report.study import study_page

    with together():
        written = [*_write(loaded, result, output), _REPORT]
        study_page(loaded, result, data, warned).save(output / _REPORT)
    checkpoint.unlink(missing_ok=True)  # or it would refuse the next version of the study
    say("\nWrote " + "\n      ".join(str(output / name) for name in written))
    if not result.converged:
        stop(f"the estimate did not converge. {output / _REPORT} says why.", NOT_CONVERGED)


def _protect(inputs: list[Path], folder: Path, study: "Study") -> None:
    """Refuse to write over a file that the study reads."""
    for name in (_CSV, _LATEX, _REPORT, _CHECKPOINT, *study.products):
        target = (folder / name).expanduser()
        if target.is_file() and any(_same(file.expanduser(), target) for file in inputs):
            raise InputError(
                f"{folder / name}: the study reads this file, and would replace it. Give another "
                "folder with -o."
            )


def _same(file: Path, target: Path) -> bool:
    try:
        return file.samefile(target)
    except (OSError, ValueError):  # whatever reads the file will say what is wrong with it
        return False


def _write(study: "Study", result: "Estimate[Any]", folder: Path) -> list[str]:
    """Write the estimates and the method's products, and return the names of the files."""
    from lifefolio.data.table_writer import write_table

    result.to_csv(folder / _CSV)
    result.to_latex(folder / _LATEX)
    written = [_CSV, _LATEX]
    for name, make in study.products.items():
        try:
            content = make(result)
        except InputError as error:  # the estimates stand without it
            say(f"\nThere is no {name}. {error}")
            remove(folder / name)  # it would pass for this run's
            continue
        if isinstance(content, str):
            write_text(folder / name, content)
        else:
            write_table(content, folder / name)
        written.append(name)
    return written
