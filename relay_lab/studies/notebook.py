"""Support for Jupyter notebooks: a progress bar, and the names of cells in error messages."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

Progress = Callable[[int, int], None]  # Called with the number finished, and the total.


@contextlib.contextmanager
def shown_progress(progress: Progress | None, pieces: str) -> Iterator[Progress]:
    """The caller's own `progress`, or else a bar in a notebook, and nothing elsewhere.

    Args:
        progress: What the caller gave, if anything.
        pieces: What is counted, such as "Runs".
    """
    if progress is not None or not hasattr(_shell(), "kernel"):
        yield progress or (lambda done, total: None)
        return
    from IPython.display import DisplayHandle

    output, is_shown = DisplayHandle(), False

    def show(done: int, total: int) -> None:
        nonlocal is_shown
        text = f"{pieces}: {done} of {total}"
        bar = f'<progress value="{done}" max="{total}"></progress> {text}'
        draw = output.update if is_shown else output.display
        draw({"text/plain": text, "text/html": bar}, raw=True)
        is_shown = True

    try:
        yield show
    except KeyboardInterrupt:
        print(f"Stopped. Finished {pieces.lower()} are kept: make the same call to go on.")
        raise


def name_of_source(file: str) -> str:
    """A readable name for a source file, such as "Cell In[3]" for a notebook's cell."""
    name_of = getattr(getattr(_shell(), "compile", None), "format_code_name", None)
    label = name_of and name_of(file)
    return " ".join(label) if label else file


def _shell() -> Any:
    """The running IPython shell, or None. IPython is optional, so this never imports it."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
