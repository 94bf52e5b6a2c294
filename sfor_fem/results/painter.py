"""A second process loads Matplotlib while the first one solves, and then draws all pictures at once."""

import io
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

# Gives the `Panels` of a picture. It must pickle, and need nothing of DOLFINx.
Picture = Callable[[], Any]


class Painter:
    """A context. Unless `start` was called, it draws in this process."""

    def __init__(self) -> None:
        self._second: tuple[int, BinaryIO, BinaryIO] | None = None

    def __enter__(self) -> "Painter":
        return self

    def __exit__(self, *_: object) -> None:
        if self._second is not None:
            (pid, orders, replies), self._second = self._second, None
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            with suppress(BrokenPipeError):
                orders.close()
            replies.close()

    def start(self) -> None:
        """Call it before MPI starts, as a process with MPI must not fork."""
        (their_orders, orders), (replies, their_replies) = _pipe(), _pipe()

        def serve() -> None:
            orders.close()
            _serve(their_orders, their_replies)

        with suppress(OSError):
            self._second = _forked(serve), orders, replies
        their_orders.close()
        their_replies.close()

    def draw(self, pictures: Mapping[Path, Picture]) -> None:
        if self._second is not None:
            _, orders, replies = self._second
            with suppress(BrokenPipeError):
                pickle.dump(pictures, orders)
                orders.flush()
                if replies.read(1):
                    return
        # If the second process has failed, this shows why.
        _draw(pictures)


def _pipe() -> tuple[BinaryIO, BinaryIO]:
    reading, writing = os.pipe()
    return open(reading, "rb"), open(writing, "wb")


def _forked(work: Callable[[], None]) -> int:
    """The id of a new process that does the work, and ends in silence with 0, or with 1 after an error."""
    if pid := os.fork():
        return pid
    status = 1
    try:
        work()
        status = 0
    finally:
        os._exit(status)


def _serve(orders: BinaryIO, replies: BinaryIO) -> None:
    """The first error ends it, and so does the end of the first process."""
    # After Ctrl-C there may still be something to draw.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A process with threads must not fork either.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    _warm_up()
    while True:
        pictures = pickle.load(orders)
        children = [_forked(partial(_draw, {path: picture})) for path, picture in pictures.items()]
        statuses = [os.waitpid(child, 0)[1] for child in children]
        if any(statuses):
            return
        replies.write(b".")
        replies.flush()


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
