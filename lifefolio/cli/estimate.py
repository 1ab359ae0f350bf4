"""`lifefolio estimate` and `replicate`: a study or a paper, from its data to its report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lifefolio.cli import options
from lifefolio.cli.terminal import (
    NOT_CONVERGED,
    recorded_warnings,
    say,
    say_paragraph,
    say_written,
    stop,
)
from lifefolio.core.errors import InputError
from lifefolio.core.storage.files import discard, remove, together, write_text
from lifefolio.replications import papers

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
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run a study, and write its estimates and a report.

    After an interruption, the same command resumes it.
    """
    from lifefolio.estimation.study.study_file import load_study, run_study

    loaded, checkpoint = load_study(study), output.expanduser() / _CHECKPOINT
    _protect_inputs([Path(study), *loaded.inputs(), *([data] if data else [])], output, loaded)
    with options.executor_for(workers, scheduler) as executor, recorded_warnings() as warned:
        options.make_folder(output)
        resumes = f" Resuming from {output / _CHECKPOINT}." if checkpoint.exists() else ""
        say(f"{study}: {loaded.method.replace('_', ' ')}.{resumes}")
        result = run_study(loaded, data=data, executor=executor, checkpoint=checkpoint)

    from lifefolio.report.study import study_page

    try:
        with together(), recorded_warnings() as later:
            written, omissions = _write_estimates(loaded, result, output)
            study_page(loaded, result, data, [*warned, *later]).save(output / _REPORT)
    except InputError:  # with no files, the screen is all that the user has
        say("\n" + result.summary())
        raise
    discard(checkpoint)  # or it would refuse the next version of the study
    for text in (result.summary(), *omissions):
        say("\n" + text)
    say_written(output, [*written, _REPORT])
    if not result.converged:
        stop(f"the estimate did not converge. {output / _REPORT} says why.", NOT_CONVERGED)


def _protect_inputs(inputs: list[Path], folder: Path, study: "Study") -> None:
    """Refuse to write over a file that the study reads."""
    for name in (_CSV, _LATEX, _REPORT, _CHECKPOINT, *study.products):
        target = (folder / name).expanduser()
        if target.is_file() and any(_is_same_file(file.expanduser(), target) for file in inputs):
            raise InputError(
                f"{folder / name}: the study reads this file, and would replace it. Give another "
                "folder with -o."
            )


def _is_same_file(file: Path, target: Path) -> bool:
    try:
        return file.samefile(target)
    except (OSError, ValueError):  # whatever reads the file will say what is wrong with it
        return False


def _write_estimates(
    study: "Study", result: "Estimate[Any]", folder: Path
) -> tuple[list[str], list[str]]:
    """Write the estimates and the products. Return the files' names, and why any is left out."""
    from lifefolio.data.table_writer import write_table

    result.to_csv(folder / _CSV)
    result.to_latex(folder / _LATEX)
    written, omissions = [_CSV, _LATEX], []
    for name, make in study.products.items():
        try:
            content = make(result)
        except InputError as error:  # the estimates stand without it
            omissions.append(f"There is no {name}. {error}")
            remove(folder / name)  # it would pass for this run's
            continue
        if isinstance(content, str):
            write_text(folder / name, content)
        else:
            write_table(content, folder / name)
        written.append(name)
    return written, omissions


def replicate(
    paper: Annotated[
        str, typer.Argument(metavar="PAPER", help=f"One of: {', '.join(papers.PAPERS)}.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of the paper's data.")
    ] = None,
    output: options.Folder = options.DEFAULT_FOLDER,
    bootstrap: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Bootstrap standard errors N times.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Set a paper's figures and tables beside ours."""
    papers.find_paper(paper, data=data, bootstrap=bootstrap, executor=workers or scheduler)
    options.make_folder(output)
    say(f"Replicating {paper}. This can take a few minutes.")

    from lifefolio.replications.result import FINDINGS, REPORT

    with options.executor_for(workers, scheduler) as executor:
        given = papers.Options(data and data.expanduser(), executor, bootstrap)
        result = papers.replicate(paper, given)
    result.save(output)
    different = [finding for finding in result.findings if not finding.agrees]
    total = len(result.findings)
    say(f"{result.page.title}: {total - len(different)} of {total} numbers and claims agree.")
    for finding in different:
        say_paragraph(finding.both_sides())
    for omission in result.omissions:
        say_paragraph(omission)
    say_written(output, (REPORT, FINDINGS))
    say(f"      and {len(result.tables)} more tables beside them")
    if result.doubts:
        stop(" ".join(result.doubts), NOT_CONVERGED)
