"""One fidelity of a fit as JSON and named arrays, and back.

The basis, the mesh and the priors are stored rather than rebuilt, so that a later version with
other defaults or another quadrature still predicts what this one did.
"""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayesrisk.chaos.expansion import Expansion
from bayesrisk.chaos.terms import Products
from bayesrisk.checks.stored import describe_findings, restore_findings
from bayesrisk.fits.fidelity import FittedFidelity
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.kernels import KERNELS
from bayesrisk.gp.markov.mesh import Mesh
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.gp.priors import describe_prior, restore_prior
from bayesrisk.inputs.joint import Inputs, describe_inputs, restore_inputs
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import Bounds
from bayesrisk.selection.structure import ModelStructure

Description: TypeAlias = dict[str, Any]
Arrays: TypeAlias = dict[str, Any]  # of arrays, or None for one that the fidelity lacks


def encode(record: FittedFidelity) -> tuple[Description, Arrays]:
    """Everything but the record's groups."""
    structure = record.structure
    description, arrays = _merged(
        _encode_runs(structure.runs), _encode_expansion(structure.expansion)
    )
    description |= {
        "kernel": structure.kernel,
        "parts": [part.name for part in structure.optional_parts],
        "is_warped": structure.is_warped,
        "skews_noise": structure.skews_noise,
        "learns_noise": structure.learns_noise,
        "priors": {name: describe_prior(prior) for name, prior in structure.priors.items()},
        "inference": record.inference,
        "chosen": record.chosen,
        "diagnostics": dict(record.diagnostics),
        **describe_findings("findings", record.findings),
        "warning_prefix": record.warning_prefix,
        "worth": dict(record.worth),
    }
    arrays |= {"mesh": structure.mesh and np.array(structure.mesh.axes), "subset": structure.subset}
    censoring = structure.censoring and np.array(astuple(structure.censoring))
    arrays |= {
        "noise_axes": structure.noise_axes,
        "censoring": censoring,
        "inducing": structure.inducing,
    }
    for part in structure.optional_parts:
        assert not arrays.keys() & set(part.learned), f"The {part.name} part's array name is taken."
        arrays |= {key: getattr(part, key) for key in part.learned}
    sections = {}
    if record.mapped_runs:
        sections["mapped"] = _encode_runs(record.mapped_runs)
    if record.restated:
        inputs, matrix = describe_inputs(record.restated)
        sections["restated"] = inputs, {"matrix": matrix}
    link = structure.link
    if link:
        numbers = {"link_centre": link.centre, "link_spread": link.spread}
        numbers |= {"rho_unit": link.rho_unit, "prior_scale": link.prior_scale}
        numbers |= {"slopes_apart": link.slopes_apart}
        at_runs = {"mean": link.mean, "covariance": link.covariance}
        sections["coupling"] = _merged(_encode_expansion(link.basis), (numbers, at_runs))
    for section, (its_description, its_arrays) in sections.items():
        description[section] = its_description
        arrays |= {f"{section}_{name}": array for name, array in its_arrays.items()}
    return description, arrays


def decode(
    description: Description,
    arrays: Arrays,
    groups: Mapping[str, xr.Dataset],
    inputs: Inputs | None,
) -> FittedFidelity:
    """The inverse of `encode`; `inputs` are those of a lower fidelity, if one is decoded."""

    def section(name: str) -> tuple[Description, Arrays]:
        its = {k.removeprefix(f"{name}_"): v for k, v in arrays.items() if k.startswith(name)}
        return description[name], its

    description = _upgraded(description, arrays)
    mapped = _decode_runs(*section("mapped"), inputs) if "mapped" in description else None
    runs = _decode_runs(description, arrays, None if mapped else inputs)
    expansion = _decode_expansion(description, arrays)
    kernel = description["kernel"]
    structure = ModelStructure(
        runs,
        expansion,
        kernel,
        description["learns_noise"],
        {name: restore_prior(prior) for name, prior in description["priors"].items()},
        [
            kind(KERNELS[kernel], len(expansion.columns), **{k: arrays[k] for k in kind.learned})
            for kind in (OPTIONAL_PARTS[name] for name in description["parts"])
        ],
        Mesh(arrays["mesh"]) if "mesh" in arrays else None,
        _decode_link(*section("coupling"), runs) if "coupling" in description else None,
        arrays.get("subset"),
        description["is_warped"],
        arrays.get("noise_axes"),
        description["skews_noise"],
        Censoring(*arrays["censoring"]) if "censoring" in arrays else None,
        arrays.get("inducing"),
    )
    return FittedFidelity(
        structure,
        description["inference"],
        tuple(description["chosen"]),
        groups,
        description["diagnostics"],
        restore_findings("findings", description),
        description.get("worth", {}),
        mapped,
        description["warning_prefix"],
        restore_inputs(new, arrays["restated_matrix"])
        if (new := description.get("restated"))
        else None,
    )


def _upgraded(description: Description, arrays: Arrays) -> Description:
    """The description, with the keys that files of format 1 may lack."""
    has = {"additive": description.get("additive"), "ridge": "direction" in arrays}
    parts = [name for name in has if has[name]]
    raw = {"is_warped": False, "skews_noise": False}
    return {"parts": parts, "warning_prefix": "Level", **raw, **description}


def _decode_link(numbers: Description, arrays: Arrays, runs: Runs) -> Link:
    basis = _decode_expansion(numbers, arrays)
    return Link(
        basis,
        runs.points_for(basis),
        numbers["link_centre"],
        numbers["link_spread"],
        arrays["mean"],
        arrays["covariance"],
        numbers["rho_unit"],
        numbers["prior_scale"],
        numbers.get("slopes_apart", False),
    )


def _merged(*parts: tuple[Description, Arrays]) -> tuple[Description, Arrays]:
    return (
        {key: value for description, _ in parts for key, value in description.items()},
        {key: value for _, arrays in parts for key, value in arrays.items()},
    )


def _encode_runs(runs: Runs) -> tuple[Description, Arrays]:
    inputs, matrix = describe_inputs(runs.inputs)
    return (
        {
            "inputs": inputs,
            "run_labels": runs.labels.tolist(),
            "bounds": runs.bounds.stated,
            "lacking": runs.lacking,
        },
        {"input_matrix": matrix, "points": runs.points, "values": runs.values}
        | {"noise": runs.noise, "gradients": runs.gradients},
    )


def _decode_runs(description: Description, arrays: Arrays, inputs: Inputs | None) -> Runs:
    labels = description["run_labels"]
    return Runs(
        inputs or restore_inputs(description["inputs"], arrays["input_matrix"]),
        arrays["points"],
        arrays["values"],
        arrays.get("noise"),
        np.array(labels, dtype=object if isinstance(labels[0], str) else np.int64),
        Bounds.checked(description.get("bounds")),
        tuple(description.get("lacking", ())),
        arrays.get("gradients"),
    )


def _encode_expansion(expansion: Expansion) -> tuple[Description, Arrays]:
    return {"interaction": expansion.interaction, "degree": expansion.degree}, {
        "columns": expansion.columns,
        "centre": expansion.centre,
        "scale": expansion.scale,
        "powers": expansion.products.powers,
        "recurrences": expansion.products.recurrences,
        "whitening": expansion.whitening,
        "floors": expansion.floors,
        "indicated": expansion.indicated,
    }


def _decode_expansion(description: Description, arrays: Arrays) -> Expansion:
    return Expansion(
        description["interaction"],
        description["degree"],
        arrays["columns"],
        arrays["centre"],
        arrays["scale"],
        Products(arrays["powers"], arrays["recurrences"]),
        arrays.get("whitening"),
        arrays.get("floors"),
        arrays.get("indicated"),
    )
