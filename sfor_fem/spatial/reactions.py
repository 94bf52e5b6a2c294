"""The former place of `analysis/reactions.py`, until `cases/` has switched."""

import importlib

_moved = importlib.import_module("sfor_fem.analysis.reactions")
NO_FLUX, Reactions = _moved.NO_FLUX, _moved.Reactions
