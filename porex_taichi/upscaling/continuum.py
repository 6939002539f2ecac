"""The continuum case of a pore-scale one, with every coefficient computed from the geometry."""

from dataclasses import dataclass
from pathlib import Path

from porex_fipy.errors import InputError, under_key, warn
from porex_fipy.files.results.folder import result_folder
from porex_fipy.files.results.tables import versions, write_json
from porex_fipy.files.units import Quantity, to_si, unit_of
from porex_fipy.typing import Progress
from porex_taichi.case.case import Case
from porex_taichi.case.scales import node_size, viscosity
from porex_taichi.geometry.domain import Geometry
from porex_taichi.lattice.build import build_geometry, require_sections_within
from porex_taichi.steady.krylov import Convergence, SolverControl
from porex_taichi.steady.space import PoreSpace, require_fit
from porex_taichi.upscaling import cautions
from porex_taichi.upscaling.matching import Table, as_typed, case_text, matching_case
from porex_taichi.upscaling.measure import part_of
from porex_taichi.upscaling.request import convergence_table

_HIGHEST_REYNOLDS = 10.0  # on the pores' hydraulic diameter


@dataclass(frozen=True)
class Upscaled:
    """`porex_fipy.Case(**tables)` runs as it is. `origins` says where each of its coefficients came from."""

    tables: Table
    origins: dict[str, str]
    convergence: dict[str, Convergence]
    warnings: list[str]

    @property
    def text(self) -> str:
        heading = ["Written by porex-lbm upscale. Nothing here was fitted."]
        heading += [f"Warning: {message}." for message in self.warnings]
        return case_text(self.tables, "\n".join(heading), self.origins)


def upscale(
    case: Case, length: float | str | None = None, progress: Progress = lambda share: None
) -> Upscaled:
    """The continuum case of a pore-scale `case`, from Stokes flow and the closure problems in its pores.

    With `length`, the case is a sample of a bed that long. `progress` is called with the share done.
    """
    with case.blaming("solutes"):
        if not case.solutes:
            raise InputError("a continuum case needs a solute. Add a table such as [solutes.caffeine]")
    bed_length = None if length is None else _checked_length(case, length)
    geometry, size = build_geometry(case, endless=bed_length is not None), node_size(case)
    own_length = (case.domain.shape or geometry.shape)[0] * size
    with case.blaming("run"):
        require_sections_within(case, own_length)
    space = _pore_space(case, geometry, is_sample=bed_length is not None)
    stages = 1 + 2 * len(case.solutes)
    controls = (SolverControl(progress=part_of(progress, stage, stages)) for stage in range(stages))
    records, origins, notes = {}, {}, []

    darcy_flux = case.flow.darcy_flux or 0.0
    if space.resists:
        records["permeability"] = space.solve_flow(next(controls)).convergence.scaled(size**2)
        origins["bed.permeability"] = "from Stokes flow through the pores"
    if case.flow.body_force:
        darcy_flux = records["permeability"].value * case.flow.body_force / viscosity(case)
        origins["flow.darcy_flux"] = "permeability × body force / viscosity"
    speed = darcy_flux / space.porosity
    surface = float(geometry.area.mean(dtype=float, where=space.connected)) * space.porosity

    dispersion, transfer = {}, {}
    for name, solute in case.solutes.items():
        diffusivity = solute.diffusivity
        peclet = speed * size / diffusivity
        ratio = space.dispersion(0, peclet, next(controls))
        records[f"dispersion of {name}"] = ratio.scaled(diffusivity)
        dispersion[name] = ratio.value * diffusivity
        origins[f"solutes.{name}.dispersion"] = (
            f"{ratio.value:.4g} × the molecular diffusivity, from Brenner's closure at this flow rate"
        )
        for key, pool in solute.pools.items():
            origin = "the pool's own; it has no film"
            if pool.point_spacing is None and pool.saturates and surface:
                scale = diffusivity / size * space.porosity / surface
                film = space.film_rate(peclet, next(controls)).scaled(scale)
                records[f"film coefficient of {name}"] = film
                own = pool.transfer_coefficient
                transfer[name] = own / (1 + own / film.value)
                origin = f"the surface's {own:.4g} in series with the film's {film.value:.4g}"
            origins[f"solutes.{name}.pools.{key}.transfer_coefficient"] = origin
        signs = [
            *cautions.too_fast(space, peclet, surface),
            *cautions.short_bed(ratio.value, peclet, (bed_length or own_length) / size),
        ]
        notes += [f"{name}: {sign}" for sign in signs]

    notes += [*cautions.unconverged(records), *cautions.coarse(space, surface)]
    reynolds = speed * 4 * space.porosity / surface * size / viscosity(case) if surface else 0
    if case.flow.inertia and reynolds > _HIGHEST_REYNOLDS:
        notes.append(
            f"the pores' Reynolds number is {reynolds:.3g}, but the coefficients are those of creeping flow"
        )
    if bed_length is not None:
        notes += cautions.small(space, surface)
        case = _stretched(case, bed_length / own_length)
    tables = matching_case(
        case, geometry, dispersion=dispersion, transfer_coefficient=transfer, darcy_flux=darcy_flux
    )
    if "permeability" in records:
        tables["bed"]["permeability"] = as_typed(case, records["permeability"].value, "m^2")
    origins["bed.length"] = origins["bed.area"] = "the sample's"
    if bed_length is not None:
        tables["bed"]["length"] = as_typed(case, bed_length, "m")
        origins["bed.length"] = "as given; the run's times and sections are stretched with it"
        origins["bed.area"] = "the sample's; the real bed's would change volumes but no concentration"
    for note in notes:
        warn(note)
    return Upscaled(tables, origins, records, notes)


def write_upscaled(case: Case, length: str | None, out: Path, progress: Progress) -> Upscaled:
    with result_folder(out, "upscale.json", case.input_files(), ["continuum.toml"]) as staging:
        result = upscale(case, length, progress)
        (staging / "continuum.toml").write_text(result.text, encoding="utf-8")
        summary = {
            "converged": all(record.converged for record in result.convergence.values()),
            "convergence": convergence_table(result.convergence),
            "origins": result.origins,
            "warnings": result.warnings,
            "versions": versions("scipy", "pyamg", "taichi"),
        }
        write_json(staging / "upscale.json", summary)
    return result


def _checked_length(case: Case, length: float | str) -> float:
    with under_key("length"):
        value = to_si(length, "m")
        if case.in_lattice_units and value.unit:
            raise InputError(f'"{length}" has a unit, but the case is in lattice units. Give a bare number')
        if value <= 0:
            raise InputError(f"must be more than zero, but is {length}")
    return value


def _pore_space(case: Case, geometry: Geometry, is_sample: bool) -> PoreSpace:
    # The walls beside a sample are not those of the bed that it was cut from, unless they are all there is.
    space = PoreSpace.of(geometry, side_walls=not is_sample or bool(geometry.fluid.all()))
    with case.blaming("grains"):
        if not space.nodes:
            raise InputError(
                f"no open path leads through the domain along x (its porosity is {geometry.porosity:.3g}). "
                "Check the pore label and the axis, or use smaller grains or voxels"
            )
        if case.flow.body_force and not space.resists:
            raise InputError('nothing resists the body_force. Add grains, or sides = "walls" to the domain')
        require_fit(space, flow=True, dispersion=True)
    return space


def _stretched(case: Case, factor: float) -> Case:
    """The case with its times and sections multiplied by `factor`."""

    def stretch(value: float | None) -> float | None:
        return value and Quantity(value * factor, unit_of(value))

    run = case.run
    changes: dict[str, object] = {key: stretch(getattr(run, key)) for key in ("duration", "output_every")}
    changes["sections"] = [stretch(position) for position in run.sections]
    return case.model_copy(update={"run": run.model_copy(update=changes)})
