"""Fitting the stand-ins of censored runs and the hyperparameters, each in turn."""

from dataclasses import replace

import numpy as np

from bayesrisk.forms.candidates import Candidate, climb_form
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.solvers import condition

_TURNS = 5
_SWEEPS = 12


def first_stand_ins(form: ModelForm) -> Censoring:
    """Stand-ins to start from: each on its bound, give or take an sd of the output."""
    sides = form.runs.sides
    return Censoring(sides, form.gp.values, np.abs(sides))


def settled(best: Candidate) -> Candidate:
    """The same form, with stand-ins that suit its peak."""
    for _ in range(_TURNS):
        gp = best.form.gp
        for _ in range(_SWEEPS):
            assert gp.censoring is not None
            left_out = condition([(gp, best.parameters)]).leave_one_out()
            gp = replace(gp, censoring=gp.censoring.improved(gp.values, *left_out))
        best = climb_form(best.choice, replace(best.form, censoring=gp.censoring), best) or best
    return best
