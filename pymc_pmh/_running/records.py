"""Allocates the records that machine code runs a plan on."""

from typing import NamedTuple

import numpy as np

from .._compiler.codegen.program import Tables
from .._compiler.filters.bootstrap import BOOTSTRAP
from .._filtering import workspace
from .._filtering.batch_filter import BatchFilter, batch_filter
from .._filtering.frame import BATCH_PARTICLES, POINT_LANES, padded
from .._filtering.history import record_generation, record_row
from .._filtering.particle_filter import particle_filter
from .._filtering.resampling import COUNT_CHILDREN
from .._filtering.scans import scan_addresses
from .._filtering.selection import select_parents
from .._filtering.series import (
    Series,
    stencil,
)
from .._filtering.smoother import smooth
from .._filtering.sorting import resample_sorted
from .._filtering.state import RECORD_NOTHING, Filter
from .._native.memory import zeros
from .anchors import use_anchor
from .plan import SeriesPlan


class LaneTables(NamedTuple):
    """For a record that runs another series in each lane, and none singly."""

    filter: Tables
    search: Tables


def build_series(plan: SeriesPlan, recording: int, lanes: LaneTables | None = None) -> Series:
    series, d = plan.series, plan.series.n_free
    parameters = zeros(len(series.positions), POINT_LANES)
    moves = np.array(stencil(d) if plan.guided else [], np.int64)
    record = Series(
        filter=_build_filter(plan, parameters, recording),
        guided=plan.guided,
        n_parameters=len(series.positions),
        n_free=d,
        positions=np.array(series.positions, np.int64),
        parameters=parameters,
        score=zeros(d),
        information=zeros(d, d),
        stencil=moves,
        scratch=zeros(d, d),
        differences=zeros(len(moves)),
    )
    if plan.summation:
        place = plan.compiled.program, record.filter, series.first_step, d
        record.run_filter = plan.summation.install(*place).address
        if plan.has_particles:
            series.filter(BOOTSTRAP, 0).program.install(record.filter)
    elif plan.needs_filter(recording):
        record.run_filter = particle_filter.address
        if not lanes:
            plan.compiled.program.install(record.filter)
    if plan.twist:
        search, fit = plan.twist.search(series.model.n_steps)
        series.twist_search(plan.kind).install(fit, POINT_LANES, lanes and lanes.search)
        workspace.allocate(fit, plan.twist.layout(series.model.n_steps))
        fit.parameters, record.filter.filtered = parameters, fit.filtered
        fit.row_ends, fit.n_rows, fit.n_lanes = record.filter.row_ends, record.filter.n_rows, 1
        record.laplace, record.run_laplace = fit, search.address
        if plan.is_anchored and not lanes:
            use_anchor(record, plan)
    return record


def _build_filter(plan: SeriesPlan, parameters: np.ndarray, recording: int) -> Filter:
    settings, model = plan.settings, plan.series.model
    f = plan.summation.new_record() if plan.summation else Filter()
    f.assign(
        parameters=parameters,
        n_particles=plan.n_particles,
        stride=padded(plan.n_particles),
        row_ends=model.clock.ends,
        n_rows=len(model.data),
        rows_per_generation=plan.rows_per_generation,
        n_generations=plan.n_generations,
        lag=plan.lag,
        recording=recording,
        **plan.compiled.shape._asdict(),
    )
    if recording != RECORD_NOTHING:
        f.record_row, f.record_generation = record_row.address, record_generation.address
    workspace.allocate(f, plan.filter_layout(recording))
    if not plan.has_particles:
        return f
    for name, address in scan_addresses().items():
        setattr(f, name, address)
    if plan.sorts:
        f.resample_sorted, f.resamples_within = resample_sorted.address, False
    elif plan.n_successors > 1:
        f.select_parents = select_parents.address
    else:
        f.count_children = COUNT_CHILDREN[settings.resampling].address
    if f.n_terms and not plan.summation:
        f.smooth = smooth.address
    return f


def add_batch(plan: SeriesPlan, record: Series, lanes: LaneTables | None = None) -> None:
    count = plan.n_particles
    batch = BatchFilter(
        single=record.filter,
        filtered=record.filter.filtered,
        parameters=record.parameters,
        n_particles=count,
        stride=padded(count, BATCH_PARTICLES),
    )
    workspace.allocate(batch, plan.batch_layout())
    record.batch = batch
    if plan.shares_lanes and record.run_filter:
        plan.compiled.program.install(batch, POINT_LANES, lanes and lanes.filter)
        record.run_batch = batch_filter.address
