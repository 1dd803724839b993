"""Choosing a form: its scales and the kind of its noise, each with a search over the rest."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayesrisk.forms.candidates import Candidate, LowerFidelities
from bayesrisk.forms.form import ModelForm
from bayesrisk.forms.options import RAW, Choice, Options, Scale
from bayesrisk.forms.scatter import with_real_scatter
from bayesrisk.forms.search import Search
from bayesrisk.forms.stand_ins import first_stand_ins, settled
from bayesrisk.forms.wild_runs import without_wild_runs

# Evidence alone favours any warp that magnifies the bulk of the runs, even one that loses the tail.
# So another scale must also cut the square error in the output's own units to this share.
MOST_ERROR = 0.25
# That error is at the mode, and among fewer runs than this a warp can cut it by fitting one run.
_LEAST_FOR_A_WARP = 20
# A dozen runs cannot show that noise is even, and a tail is understated if it is not.
_VARYING_LOG_ODDS = 3.0


def best_form(
    build: Callable[[Choice, Scale], ModelForm], options: Options, lower: LowerFidelities
) -> Candidate:
    """Search on the raw scale, and on the one that suits the simplest form best."""

    def search(scale: Scale, **fields: Any) -> Search:
        return Search(lambda c: replace(build(c, scale), **fields), options, lower)

    form = build(Choice(*options.bases[0], options.kernels[0]), RAW)
    if form.runs.sides.any():
        # Forms are compared on the same stand-ins.
        first = settled(search(RAW, censoring=first_stand_ins(form)).first)
        return settled(search(RAW, censoring=first.form.censoring).run())

    scale, *others = options.scales
    others = [s for s in others if not s.warp or form.runs.observations >= _LEAST_FOR_A_WARP]
    searches = {scale: search(scale) for scale in (scale, *others)}
    rival = max(searches, key=lambda scale: searches[scale].first.score)
    best = searches[scale].run()
    if rival != scale:
        other = searches[rival].run()
        if other.score > best.score and other.square_error < MOST_ERROR * best.square_error:
            best = other
            scale = rival
    if options.noise_axes is not None:
        varying = search(scale, noise_axes=options.noise_axes).run()
        return varying if varying.score + _VARYING_LOG_ODDS > best.score else best
    if not options.is_flexible or scale.warp:
        return best
    tamed = without_wild_runs(best, lambda own: search(scale, censoring=own).run())
    if tamed:
        return tamed
    return with_real_scatter(best, lambda axes: search(scale, noise_axes=axes).run())
