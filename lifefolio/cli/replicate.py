"""`lifefolio replicate`."""

from pathlib import Path
from typing import Annotated

import typer

from lifefolio.cli import options
from lifefolio.cli.terminal import NOT_CONVERGED, say, say_paragraph, stop
from lifefolio.cli.workers import Scheduler, Workers, executor_for
from lifefolio.replications import papers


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
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Set a paper's figures and tables beside ours."""
    papers.find_paper(paper, data=data, bootstrap=bootstrap, executor=workers or scheduler)
    options.make_folder(output)
    say(f"Replicating {paper}. This can take a few minutes.")

    from lifefolio.replications.result import FINDINGS, REPORT

    with executor_for(workers, scheduler) as executor:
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
    say(f"\nWrote {output / REPORT}\n      {output / FINDINGS}")
    say(f"      and {len(result.tables)} more tables beside them")
    if result.doubts:
        stop(" ".join(result.doubts), NOT_CONVERGED)
