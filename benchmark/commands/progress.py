"""Progress bars for the commands that one waits for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(title: str, says_tenths: bool) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, until all is done. Elsewhere, a line for each tenth if asked."""
    if not sys.stderr.isatty():
        said = {0}

        def say(share_done: float) -> None:
            if says_tenths and (tenths := int(10 * share_done)) not in said:
                said.add(tenths)
                print(f"{title}: {10 * tenths}%", file=sys.stderr, flush=True)

        yield say
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False
    ) as bars:
        bar = bars.add_task(title, total=None)
        yield lambda done: bars.update(bar, total=1, completed=done) if done < 1 else bars.stop()
