"""Conditioning a fit's fidelities on their runs, one draw of the hyperparameters at a time."""

import threading
from collections.abc import Sequence

from bayesrisk._types import Array
from bayesrisk.forms.form import ModelForm
from bayesrisk.gp.conditional import Conditional
from bayesrisk.gp.solvers import anchors_below, on_top_of

CELLS_KEPT = 2**26
_LOCK = threading.RLock()  # so that two threads never factorise the same covariance twice


class Conditioner:
    """Gives the `Conditional` of any draw, and caches the latest ones.

    A pool or a search asks for the same draws again and again.

    A fidelity with very many runs has only its form's `affordable_draws`, each of which serves for
    the draws next to it. A higher fidelity with few runs still has all of its own.
    """

    def __init__(self, forms: Sequence[ModelForm], parameters: Sequence[Array], flat: bool) -> None:
        self._forms = forms
        self._parameters = parameters
        self._flat = flat
        self._kept: dict[tuple[int, int], Conditional] = {}

    def __call__(self, draw: int, *, keep: bool) -> Conditional:
        """The highest fidelity's. Unless `keep`, only what serves several draws is cached."""
        return self._conditional(len(self._forms) - 1, draw, None, keep)

    def _conditional(
        self, number: int, draw: int, anchors: Array | None, keep: bool
    ) -> Conditional:
        form = self._forms[number]
        total = len(self._parameters[number])
        count = form.affordable_draws
        if count < total:
            draw = (2 * (draw * count // total) + 1) * total // (2 * count)
            keep = True

        def make() -> Conditional:
            gp = form.gp
            below = anchors_below(form.gp, anchors)
            lower = self._conditional(number - 1, draw, below, False) if number else None
            own = gp.unpack(self._parameters[number][draw])
            return on_top_of(lower, gp, own, anchors, flat=self._flat)

        if not keep:
            return make()
        with _LOCK:
            if (number, draw) not in self._kept:
                # The oldest go first, and before the new one takes its memory.
                own = [key for key in self._kept if key[0] == number]
                room = CELLS_KEPT // cells_of(self._forms[: number + 1])
                for key in own[: max(len(own) + 1 - room, 0)]:
                    del self._kept[key]
                self._kept[number, draw] = make()
            return self._kept[number, draw]


def width_of(forms: Sequence[ModelForm]) -> int:
    """The array columns that conditioning these forms needs for each query point."""
    return sum(len(form.expansion) + (0 if form.mesh else form.centres) for form in forms)


def cells_of(forms: Sequence[ModelForm]) -> int:
    """The array cells that their `Conditional` holds."""
    return width_of(forms) ** 2 + sum(200 * form.mesh.size for form in forms if form.mesh)
