"""A fit's fidelities as JSON and named arrays, and back.

The basis, the mesh and the priors are stored rather than rebuilt, so that a later version with
other defaults or another quadrature still predicts what this one did.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from bayesrisk.chaos.expansion import Expansion
from bayesrisk.chaos.terms import Products
from bayesrisk.checks.stored import describe_findings, restore_findings
from bayesrisk.fits.arviz_groups import draws_in, groups_of, merged_groups
from bayesrisk.fits.fidelity import FittedFidelity, Restatement
from bayesrisk.gp.censoring import Censoring
from bayesrisk.gp.markov.mesh import Mesh
from bayesrisk.gp.parts.link import Link
from bayesrisk.gp.parts.offered import OPTIONAL_PARTS
from bayesrisk.gp.priors import describe_prior, restore_prior
from bayesrisk.inputs.joint import Inputs, describe_inputs, restore_inputs
from bayesrisk.posteriors.richardson import Meshes
from bayesrisk.posteriors.storage import ARRAYS, Stored, array_group
from bayesrisk.runs.leave_one_out import LeaveOneOut
from bayesrisk.runs.runs import Runs
from bayesrisk.runs.transform import Bounds
from bayesrisk.selection.structure import ModelStructure, NoiseModel, part_on

SINGLE_LEVEL = "single_level"
MULTI_LEVEL = "multi_level"

Description: TypeAlias = dict[str, Any]
Arrays: TypeAlias = dict[str, Any]  # of arrays, or None for one that the fidelity lacks


def store(fidelities: Sequence[FittedFidelity]) -> Stored:
    """The description and the groups of arrays that a fit's file holds.

    With several fidelities, each has its groups under a prefix.
    """
    groups = merged_groups(fidelities)
    entries = []
    for fidelity, prefix in zip(fidelities, _prefixes(len(fidelities)), strict=True):
        entry, arrays = _encode(fidelity)
        entries.append(entry)
        its_groups = groups_of(fidelity)
        its_groups["leave_one_out"] = xr.Dataset.from_dataframe(fidelity.left_out.table())
        its_groups[ARRAYS] = array_group(arrays)
        groups |= {prefix + name: group for name, group in its_groups.items()}
    if len(entries) == 1:
        return Stored({"model": SINGLE_LEVEL, **entries[0]}, groups)
    return Stored({"model": MULTI_LEVEL, "levels": entries}, groups)


def restore(stored: Stored, inputs: Inputs | None = None) -> list[FittedFidelity]:
    """Rebuild a fit's fidelities from the contents of its file, as `store` made them.

    `inputs` is the distribution that the fit was made under. If None, it is read from the file too.
    """
    description = stored.description
    entries = description["levels"] if description["model"] == MULTI_LEVEL else [description]
    fidelities = []
    for entry, prefix in zip(entries, _prefixes(len(entries)), strict=True):
        groups = {
            name.removeprefix(prefix): group
            for name, group in stored.groups.items()
            if name.startswith(prefix)
        }
        fidelities.append(_decode(entry, Stored(entry, groups).arrays, groups, inputs))
        inputs = fidelities[0].runs.inputs
    return fidelities


def _prefixes(count: int) -> list[str]:
    return [f"level{number}_" for number in range(count)] if count > 1 else [""]


def _encode(fidelity: FittedFidelity) -> tuple[Description, Arrays]:
    """One fidelity as JSON data and named arrays, without its ArviZ groups.

    The arrays of an optional section have that section's name as a prefix.
    """
    structure = fidelity.structure
    description, arrays = _merged(
        _encode_runs(structure.runs),
        _encode_expansion(structure.expansion),
        _encode_structure(structure),
    )
    description |= {
        "inference": fidelity.inference,
        "chosen": fidelity.chosen,
        "diagnostics": dict(fidelity.diagnostics),
        **describe_findings("findings", fidelity.findings),
        "warning_prefix": fidelity.warning_prefix,
        "worth": dict(fidelity.worth),
    }
    if fidelity.meshes:
        description["meshes"] = vars(fidelity.meshes)
    arrays["parameters"] = fidelity.draws.parameters
    sections = {}
    if fidelity.mapped_runs:
        sections["mapped"] = _encode_runs(fidelity.mapped_runs)
    if fidelity.restated:
        inputs, matrix = describe_inputs(fidelity.restated.inputs)
        gaps = describe_findings("gaps", fidelity.restated.findings)
        sections["restated"] = inputs | gaps, {"matrix": matrix}
    if structure.link:
        sections["coupling"] = _encode_link(structure.link)
    for section, (its_description, its_arrays) in sections.items():
        description[section] = its_description
        arrays |= {f"{section}_{name}": array for name, array in its_arrays.items()}
    return description, arrays


def _encode_structure(structure: ModelStructure) -> tuple[Description, Arrays]:
    """A model structure as JSON data and named arrays.

    Its runs, its basis and its link to the fidelity below are encoded separately.
    """
    description = {
        "kernel": structure.kernel,
        "parts": [part.name for part in structure.optional_parts],
        "is_warped": structure.is_warped,
        "skews_noise": structure.noise.is_skewed,
        "learns_noise": structure.noise.is_learned,
        "priors": {name: describe_prior(prior) for name, prior in structure.priors.items()},
    }
    arrays = {
        "mesh": structure.mesh and np.array(structure.mesh.axes),
        "subset": structure.subset,
        "noise_axes": structure.noise.axes,
        "outlier_variances": structure.noise.outlier_variances,
        "censoring": structure.censoring and np.array(astuple(structure.censoring)),
        "inducing": structure.inducing,
    }
    for part in structure.optional_parts:
        assert not arrays.keys() & set(part.learned), f"The {part.name} part's array name is taken."
        arrays |= {key: vars(part)[key] for key in part.learned}
    return description, arrays


def _encode_link(link: Link) -> tuple[Description, Arrays]:
    numbers = {
        "link_centre": link.centre,
        "link_spread": link.spread,
        "rho_unit": link.rho_unit,
        "prior_scale": link.prior_scale,
        "slopes_apart": link.is_rho_split,
    }
    at_runs = {"mean": link.mean, "covariance": link.covariance}
    return _merged(_encode_expansion(link.basis), (numbers, at_runs))


def _decode(
    description: Description,
    arrays: Arrays,
    groups: Mapping[str, xr.Dataset],
    inputs: Inputs | None,
) -> FittedFidelity:
    """Rebuild one fidelity from the data and arrays of `_encode`, and its ArviZ groups."""
    description, arrays = _upgraded(description, arrays)

    def section(name: str) -> tuple[Description, Arrays]:
        prefix = f"{name}_"
        its_arrays = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        return description[name], its_arrays

    mapped = _decode_runs(*section("mapped"), inputs) if "mapped" in description else None
    runs = _decode_runs(description, arrays, None if mapped else inputs)
    link = _decode_link(*section("coupling"), runs) if "coupling" in description else None
    structure = _decode_structure(description, arrays, runs, link)
    return FittedFidelity(
        structure=structure,
        inference=description["inference"],
        chosen=tuple(description["chosen"]),
        draws=draws_in(structure, groups, arrays.get("parameters")),
        left_out=LeaveOneOut.of(groups["leave_one_out"].to_dataframe()),
        diagnostics=description["diagnostics"],
        findings=restore_findings("findings", description),
        worth=description.get("worth", {}),
        mapped_runs=mapped,
        warning_prefix=description["warning_prefix"],
        restated=_decode_restated(*section("restated")) if "restated" in description else None,
        meshes=Meshes.checked(**description["meshes"]) if "meshes" in description else None,
    )


def _decode_structure(
    description: Description, arrays: Arrays, runs: Runs, link: Link | None
) -> ModelStructure:
    expansion = _decode_expansion(description, arrays)
    kernel = description["kernel"]
    parts = []
    for kind in (OPTIONAL_PARTS[name] for name in description["parts"]):
        learned = {key: arrays[key] for key in kind.learned}
        parts.append(part_on(expansion, kind, kernel, **learned))
    noise = NoiseModel(
        is_learned=description["learns_noise"],
        axes=arrays.get("noise_axes"),
        is_skewed=description["skews_noise"],
        outlier_variances=arrays.get("outlier_variances"),
    )
    return ModelStructure(
        runs=runs,
        expansion=expansion,
        kernel=kernel,
        noise=noise,
        overrides={name: restore_prior(prior) for name, prior in description["priors"].items()},
        optional_parts=parts,
        mesh=Mesh(arrays["mesh"]) if "mesh" in arrays else None,
        link=link,
        subset=arrays.get("subset"),
        is_warped=description["is_warped"],
        censoring=Censoring(*arrays["censoring"]) if "censoring" in arrays else None,
        inducing=arrays.get("inducing"),
        is_plugin=description["inference"] == "plugin",
    )


def _decode_restated(description: Description, arrays: Arrays) -> Restatement:
    gaps = restore_findings("gaps", description) if "gaps" in description else ()
    return Restatement(restore_inputs(description, arrays["matrix"]), gaps)


def _upgraded(description: Description, arrays: Arrays) -> tuple[Description, Arrays]:
    """Convert a fidelity's description and arrays from an older file format to the latest."""
    # Format 1 has none of these keys, or only some.
    has_part = {"additive": description.get("additive"), "ridge": "direction" in arrays}
    defaults = {
        "parts": [name for name, is_there in has_part.items() if is_there],
        "warning_prefix": "Level",
        "is_warped": False,
        "skews_noise": False,
    }
    if "direction" in arrays:  # the one that a ridge had up to format 2
        arrays = {**arrays, "directions": arrays["direction"][:, None]}
    # Format 2 holds outliers as pseudo-observations of runs that are on no bound.
    if "censoring" in arrays and not arrays["censoring"][0].any():
        arrays = dict(arrays)
        arrays["outlier_variances"] = arrays.pop("censoring")[2]
    return defaults | description, arrays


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
            "collapse": runs.collapse,
        },
        {"input_matrix": matrix, "points": runs.points, "values": runs.values}
        | {"noise": runs.noise, "gradients": runs.gradients, "given": runs.given},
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
        description.get("collapse"),
        arrays.get("given"),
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
        "are_leading": None if expansion.are_leading is None else expansion.are_leading * 1,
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
        arrays["are_leading"] > 0 if "are_leading" in arrays else None,
    )
