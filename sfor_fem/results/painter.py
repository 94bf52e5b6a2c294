"""A second process loads Matplotlib while the first one solves, and then draws all pictures at once."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

# Gives the `Panels` of a picture. It must pickle, and need nothing of DOLFINx.
Picture = Callable[[], Any]


class Painter(ExitStack):
    """A context, whose end is that of the second process. Without `start`, it draws in this process."""

    _connection: Any = None

    def start(self) -> None:
        """Call it before MPI starts, as a process with MPI must not fork."""
        from multiprocessing import Pipe

        ours, theirs = Pipe()
        self.enter_context(ours)
        with theirs, suppress(OSError):
            process = _forked(_serve, theirs, ours)
            self.callback(process.join)
            self.callback(process.kill)
            self._connection = ours

    def draw(self, pictures: Mapping[Path, Picture]) -> None:
        if self._connection is not None:
            with suppress(OSError, EOFError):
                self._connection.send(pictures)
                if self._connection.recv():
                    return
        # If the second process has failed, this shows why.
        _draw(pictures)


def _forked(work: Callable[..., None], *arguments: Any) -> Any:
    from multiprocessing import get_context

    process = get_context("fork").Process(target=work, args=arguments)
    process.start()
    return process


def _serve(connection: Any, other_end: Any) -> None:
    """Draw each set of pictures that comes, and answer whether that worked. It fails in silence."""
    # After Ctrl-C there may still be something to draw.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = io.StringIO()
    # Now the end of the first process ends this one too.
    other_end.close()
    # A process with threads must not fork either.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    _warm_up()
    while True:
        children = [_forked(_draw, {path: picture}) for path, picture in connection.recv().items()]
        for child in children:
            child.join()
        connection.send(not any(child.exitcode for child in children))


def _warm_up() -> None:
    """The first picture of a process pays for imports and fonts."""
    import numpy as np

    from .canvas import line_canvas
    from .plots import field_picture

    x = np.arange(2.0)
    panels = field_picture("warm-up", line_canvas(x), ["a"], x[None, None])
    panels.figure.savefig(io.BytesIO(), format="png")


def _draw(pictures: Mapping[Path, Picture]) -> None:
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for path, picture in pictures.items():
            picture().save(path)
