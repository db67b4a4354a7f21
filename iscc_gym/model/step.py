"""All that shapes one step of B problems, and the one way from decisions to their outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from iscc_gym.inputs.limits import check_batch_memory
from iscc_gym.model.batch import (
    CPU_HZ,
    RADAR_BITS,
    UPLINK_BPS,
    Batch,
    FloatArray,
    IntArray,
    read_only,
    read_only_in,
)
from iscc_gym.model.decisions import Decisions
from iscc_gym.model.energy import CAPACITANCE
from iscc_gym.model.radio import NO_GAINS, REPLACED, Radio, from_db, from_dbm, to_dbm
from iscc_gym.model.users import BYTES_PER_USER, Users

Adjuster = Callable[[Mapping[str, Any], Decisions], Decisions]
"""From the state and the step's inputs, with as many rows each, to the inputs that it changes."""


@dataclass(eq=False)  # not frozen, which would double the time to build one; but never written to
class Step:
    problems: Batch  # as drawn
    radio: Radio | None = None
    step_s: float | None = None  # only under a backlog, where the work stops after it
    defaults: Decisions = field(default_factory=dict)  # [B, users], for a decision left out
    state: Mapping[str, Any] = field(default_factory=dict)  # of any dynamics, [B, ...]
    adjusters: tuple[Adjuster, ...] = ()
    capacitance: float = CAPACITANCE

    def outcome(self, allocations: FloatArray, decisions: Decisions) -> Users:
        """Of feasible allocations [B, N + 2], or [..., N + 2] for a batch of one. It is pure.

        The decisions have the same leading axes.
        """
        count = allocations.size // allocations.shape[-1]
        given = {name: x.reshape(count, x.shape[-1]) for name, x in decisions.items()}
        shares = {name: given.pop(name) for name in decisions if name.endswith("_share")}
        if given:
            check_batch_memory("allocations", count, 2 * BYTES_PER_USER * self.problems.num_users)
        step = self._with_inputs(count, {**self.defaults, **given}) if given else self.at_defaults
        return Users(
            step.problems,
            allocations,
            step.radio,
            self.step_s,
            self.state,
            shares,
            self.capacitance,
        )

    @property
    def at_defaults(self) -> "Step":
        """With the default decisions taken and adjusted, and so with neither left."""
        return self._at_defaults if self.defaults or self.adjusters else self

    def rows(self, rows: slice | IntArray) -> "Step":
        return Step(
            self.problems.rows(rows),
            self.radio and self.radio.rows(rows),
            self.step_s,
            {name: values[rows] for name, values in self.defaults.items()},
            {name: values[rows] for name, values in self.state.items()},
            self.adjusters,
            self.capacitance,
        )

    def drawn(self, name: str) -> FloatArray:
        """[B, users]: `cpu_hz` or `power_dbm`, before any decision."""
        problems = self.problems
        if name == "cpu_hz":
            return problems.of_users(CPU_HZ)
        if self.radio is None:
            raise ValueError(f"power_dbm: {NO_GAINS}")
        power_w = self.radio.of_users("power_w", problems.tues.shape[2], problems.sues.shape[2])
        return read_only_in((len(problems.eta), problems.num_users), to_dbm(power_w))

    def require_gains(self) -> Radio:
        if self.radio is None or self.radio.why_fixed:
            raise ValueError(f"power_dbm: {self.radio.why_fixed if self.radio else NO_GAINS}")
        return self.radio

    @cached_property
    def _at_defaults(self) -> "Step":
        return self._with_inputs(len(self.problems.eta), self.defaults)

    @cached_property
    def snr_per_w(self) -> tuple[FloatArray, FloatArray]:
        """Of the TUEs' uplinks and of the SUEs'."""
        assert self.radio is not None
        tues, sues = self.problems.tues[:, UPLINK_BPS], self.problems.sues[:, UPLINK_BPS]
        return self.radio.tues.snr_per_w(tues), self.radio.sues.snr_per_w(sues)

    def _with_inputs(self, count: int, decided: Decisions) -> "Step":
        """`count` problems, with the decided speeds and powers after every adjuster."""
        inputs, drawn = self._adjusted(count, decided), self.problems
        problems = Batch(drawn.cell_start, *[x.repeat(count // len(x), axis=0) for x in drawn[1:]])
        radio = self.require_gains() if "power_dbm" in inputs else self.radio
        if "uplink_loss_db" in inputs and radio and radio.why_fixed == REPLACED:
            raise ValueError(f"uplink_loss_db: {REPLACED}")
        num_tues, sue_groups = drawn.tues.shape[2], np.ones(drawn.sues.shape[2], np.int64)
        for kind, (name, table, users, groups) in enumerate(
            [
                ("tues", problems.tues, slice(num_tues), drawn.cell_sizes),
                ("sues", problems.sues, slice(num_tues, None), sue_groups),
            ]
        ):
            if "cpu_hz" in inputs:
                table[:, CPU_HZ] = inputs["cpu_hz"][:, users]
            if radio is None or not inputs.keys() & {"power_dbm", "uplink_loss_db"}:
                continue
            senders = getattr(radio, name)
            if "power_dbm" in inputs:
                power_w = from_dbm(inputs["power_dbm"][:, users])
                power_w = read_only_in(table[:, CPU_HZ].shape, power_w)
                table[:, RADAR_BITS] = senders.radar_bits(power_w, groups)
                radio = radio._replace(**{name: (senders := senders._replace(power_w=power_w))})
            snr = self.snr_per_w[kind] * senders.power_w
            if "uplink_loss_db" in inputs:
                snr = snr * from_db(-inputs["uplink_loss_db"][:, users])
            table[:, UPLINK_BPS] = senders.uplink_bps(snr)
        return Step(problems, radio, self.step_s, {}, self.state, (), self.capacitance)

    def _adjusted(self, count: int, decided: Decisions) -> Decisions:
        if not self.adjusters:
            return decided
        shape, changed = (count, self.problems.num_users), dict(decided)
        state = {
            name: read_only(x.repeat(count // len(x), axis=0)) for name, x in self.state.items()
        }
        usual = {name: self.drawn(name) for name in ("cpu_hz", "power_dbm") if name not in decided}
        for adjust in self.adjusters:
            inputs = {"uplink_loss_db": np.zeros(shape), **usual, **changed}
            changed |= adjust(state, {name: read_only_in(shape, x) for name, x in inputs.items()})
        return changed
