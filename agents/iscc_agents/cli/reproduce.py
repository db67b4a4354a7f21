from pathlib import Path
from typing import Annotated

import typer

from iscc_agents.cli.common import console, fresh_folder, say, whole
from iscc_agents.progress import progress_bar
from iscc_agents.storage import held


def reproduce(
    out: Annotated[
        Path | None, typer.Option(help="The results' folder; by default a new one under results/.")
    ] = None,
    draws: Annotated[
        int,
        whole(
            least=1, most=10_000, help="How many random networks each plotted point is based on."
        ),
    ] = 200,
    seed: Annotated[int, whole(most=2**53, help="The seed of the first network.")] = 0,
) -> None:
    """Redraw the paper's figures, and check its numbers."""
    from rich import box
    from rich.table import Table

    from iscc_agents.studies.paper.claims import COLUMNS
    from iscc_agents.studies.paper.study import reproduce_paper

    out = out or fresh_folder("results", "paper")
    with held(out, "command"), progress_bar("Reproducing") as report:
        rows = reproduce_paper(out, draws, seed, report)

    table = Table(COLUMNS[0], title=f"Medians over {draws:,} draws", box=box.SIMPLE_HEAD)
    table.show_edge, table.padding = False, (0, 0, 0, 1)
    for column in COLUMNS[1:]:
        table.add_column(column, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*row.cells())
    console.print(table)
    console.print("Three constants of the default scenario were fitted to the paper's numbers.")
    say(f"Figures, data and this table are in {out}")
