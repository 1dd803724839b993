"""`UMBridge`: a model behind an UM-Bridge server.

This module implements the protocol itself, since the official client has no timeout, and cannot
tell a model's error from a lost server.
"""

import json
import math
import re
import time
import urllib.request
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote_to_bytes, urlsplit

import numpy as np

from bayesrisk.errors import InputError, check_choice, check_count, check_number
from bayesrisk.findings import Finding
from bayesrisk.inputs.points import as_points
from bayesrisk.simulators.dispatch import Job, Request
from bayesrisk.simulators.ledger import Entry
from bayesrisk.simulators.outcomes import Outcome
from bayesrisk.simulators.runner import Runner

_PATIENCE = 30  # seconds, for an answer that needs no run
_NO_SERVER = (401, 403, 404, 407, 408, 429, 502, 503, 504)  # what a gateway answers in its place


@dataclass(frozen=True, eq=False)
class UMBridge(Runner):
    """A simulator that an UM-Bridge server offers.

    Parameters
    ----------
    url : str
        Such as "http://localhost:4242".
    model : str
        The model's name on the server. The inputs, in order, fill its input vectors.
    config : dict
        Sent with each run; a fidelity is often chosen this way.
    index : int
        Which of the model's outputs to take, counted from 0 across its output vectors. Not used
        with `outputs`.
    outputs : list or dict, optional
        Names for the model's first outputs, or each name's `index`.
    timeout : float, optional
        Seconds, after which a run counts as failed. The server is not told, and may go on with it.

    The other options are those of every simulator; see the manual's page on them.
    """

    url: str
    model: str = "forward"
    _: KW_ONLY
    config: Mapping[str, Any] = field(default_factory=dict)
    index: int = 0
    timeout: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for index in self._indices.values():
            check_count("index", index, least=0)
        if self.timeout is not None:
            check_number("timeout", self.timeout, positive=True)
        if not isinstance(self.url, str) or not re.match("https?://", self.url):
            raise InputError(f"{self.url!r} is no URL. Write it like http://localhost:4242.")
        try:
            object.__setattr__(self, "config", json.loads(json.dumps(dict(self.config))))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"config must be a dict of numbers, text and lists: {error}."
            ) from None

    def _definition(self) -> dict[str, Any]:
        # The name stands for the URL, since a cluster's server has another each day.
        keys: dict[str, Any] = {
            "name": self.name,
            "model": self.model,
            "config": self.config,
            "index": self.index,
        }
        keys |= {"outputs": self._indices} if self.outputs else {}
        categories = {name: list(labels) for name, labels in self.inputs.names.texts.items()}
        if categories:
            keys["order of the categories"] = categories
        return {**keys, "order of the inputs": list(self.inputs.names)}

    @property
    def _indices(self) -> dict[str, int]:
        if isinstance(self.outputs, Mapping) and self.outputs:
            return dict(self.outputs)
        return {name: k for k, name in enumerate(self.outputs)} or {"": self.index}

    @property
    def _places(self) -> dict[str, str]:
        return {name: f"place {index}" for name, index in self._indices.items()}

    def _read_again(self, entry: Entry, family: str) -> Outcome | None:
        old = entry.outcome
        if not old.reply:
            return old if old.failure else None
        return Outcome.picked(old.reply, self._places, old.log, old.seconds)

    @cached_property
    def _sizes(self) -> list[int]:
        """The sizes of the model's input vectors, which the server is asked for once."""
        url = self.url.rstrip("/")
        about = {"name": self.model, "config": self.config}
        # Once it has answered, it may take long: a load balancer queues a job for each question.
        ask = partial(_ask, timeout=None)
        try:
            info = json.loads(_ask(f"{url}/Info", timeout=self.timeout or _PATIENCE))
            check_choice(f"model at {_shown(url)}:", self.model, info["models"])
            sizes = json.loads(ask(f"{url}/InputSizes", about))["inputSizes"]
            outputs = json.loads(ask(f"{url}/OutputSizes", about))["outputSizes"]
        except (OSError, HTTPException, KeyError, TypeError, json.JSONDecodeError) as error:
            raise _unreachable(url, error) from error
        if sum(sizes) != len(self.inputs) or max(self._indices.values()) >= sum(outputs):
            raise InputError(
                f"{self.model!r} at {_shown(url)} has {sum(sizes)} input(s) and "
                f"{sum(outputs)} output(s), but {len(self.inputs)} inputs and index "
                f"{max(self._indices.values())} are stated. Make them agree."
            )
        return sizes

    def check(self) -> list[Finding]:
        """Check, without a run, the ledger and that the server has a model of the right size.

        A fault raises an `InputError`.

        Returns
        -------
        list of Finding
            Lesser faults, which do not stop the runs.
        """
        self._sizes  # noqa: B018
        return super().check()

    def _jobs(self, requests: list[Request], family: str) -> list[Job]:
        evaluate = partial(_evaluate, self.url.rstrip("/"), self.timeout, self._places)
        jobs = []
        for request in requests:
            values = as_points(request.point, self.inputs.names)[0]
            vectors = [part.tolist() for part in np.split(values, np.cumsum(self._sizes)[:-1])]
            about = {"name": self.model, "config": self.config}
            jobs.append(Job([request], partial(evaluate, vectors), about))
        return jobs


def _ask(url: str, question: Any = None, *, timeout: float | None) -> str:
    data = None if question is None else json.dumps(question).encode()
    headers = {"Content-Type": "application/json"}
    parts = urlsplit(url)
    if parts.username:
        login, _, host = parts.netloc.rpartition("@")
        headers["Authorization"] = "Basic " + b64encode(unquote_to_bytes(login)).decode()
        url = parts._replace(netloc=host).geturl()
    request = urllib.request.Request(url, data, headers)
    with urllib.request.urlopen(request, timeout=timeout) as reply:
        return str(reply.read().decode(errors="replace"))


def _shown(url: str) -> str:
    """`url` without any user name and password, for messages."""
    return re.sub(r"//[^/]*@", "//", url)


def _unreachable(url: str, error: Exception) -> InputError:
    return InputError(
        f"No UM-Bridge server answers at {_shown(url)} ({type(error).__name__}: {error}). "
        "Start it or correct the URL, and run again."
    )


def _evaluate(
    url: str,
    timeout: float | None,
    places: dict[str, str],
    vectors: list[list[float]],
    about: dict[str, Any],
) -> list[Outcome]:
    start = time.monotonic()
    text = ""

    def failed(failure: str, log: str) -> list[Outcome]:
        return [Outcome(math.nan, failure, log, time.monotonic() - start)]

    try:
        text = _ask(f"{url}/Evaluate", {**about, "input": vectors}, timeout=timeout)
        # Python's server writes nan and inf as Python does.
        valid = re.sub(r"\bnan\b", "NaN", re.sub(r"\binf\b", "Infinity", text))
        outputs = json.loads(valid)["output"]
        values = [math.nan if x is None else float(x) for vector in outputs for x in vector]
    except HTTPError as error:
        if error.code in _NO_SERVER:
            raise _unreachable(url, error) from error
        log = f"The server's reply, with status {error.code}:\n{error.read().decode('latin-1')}"
        return failed("the server reported an error", log)
    except (OSError, HTTPException) as error:
        if timeout is None or not isinstance(error, TimeoutError):  # not one in connecting
            raise _unreachable(url, error) from error
        return failed(f"it exceeded its time limit of {timeout:g} s", "")
    except (ValueError, KeyError, TypeError):
        return failed("the server reported an error", f"The server's reply:\n{text}")
    reply = {f"place {k}": value for k, value in enumerate(values)}
    return [Outcome.picked(reply, places, "", time.monotonic() - start)]
