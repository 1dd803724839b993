"""Choosing the scales of the inputs and the output, each with its own search over the forms."""

from collections.abc import Callable
from functools import partial

from bayesrisk.forms.candidates import Candidate, LowerFidelities
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.options import Choice, Options, Scale
from bayesrisk.forms.search import Search

# Evidence alone favours any warp that magnifies the bulk of the runs, even one that loses the tail.
# So another scale must also cut the square error in the output's own units to this share.
_MOST_ERROR = 0.25


def best_form(
    build: Callable[[Choice, Scale], ModelForm], options: Options, lower: LowerFidelities
) -> Candidate:
    """Search on the raw scale, and on the one that suits the simplest form best."""
    raw, *others = (Search(partial(build, scale=s), options.on(s), lower) for s in options.scales)
    rival = max([raw, *others], key=lambda search: search.first.score)
    plain = raw.run()
    if rival is not raw and (rescaled := rival.run()).score > plain.score:
        return rescaled if rescaled.square_error < _MOST_ERROR * plain.square_error else plain
    return plain
