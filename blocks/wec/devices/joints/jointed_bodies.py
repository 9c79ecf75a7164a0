"""The block for floating and dry bodies that hinges and sliders join."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blocksim.errors import InputError
from blocksim.model.block import Check, Icon
from blocksim.model.parameters import Flag, Matrix, Text, Vector

from ....control.connections import square
from ...hydro.coefficients import GRAVITY, RIGID_MOTIONS, ROTATIONS, Dof, Hydro
from ..bodies import FloatingBody
from ..cummins import CumminsBodies, Matrices
from ..motion_limits import MovingHull, whereabouts
from ..stability import Coordinate
from ..wave_forces import HydroExcitation
from .layout import Layout, free_motions, wet_bodies, written_joints
from .loads import JointLoads, WaterOnJoints
from .mechanism import Mechanism

# Masses and meshes are seldom known better than this share, so a smaller imbalance is no mistake.
_BALANCED = 0.02
# A hinge in water this many times deeper than itself is not on a base on the sea bed.
_FAR_ABOVE_BED = 3


def _six(translation: str, rotation: str, count: int = 1) -> list[str]:
    return ([translation] * 3 + [rotation] * 3) * count


class JointedBodies(CumminsBodies):
    """Floating and dry rigid bodies that hinges, sliders and fixed joints join, in small motions.

    It finds the coordinates that the `joints` leave free, with the mass, the radiation and the stiffness from
    weight and buoyancy along them, and then works as a FloatingBody does. The coordinates are each hinge's
    angle in rad and each slider's stroke in m, in the order of `joints`. After them come the `dofs` of the
    first body of each group that floats freely, at its centre of gravity. A `force` on a joint's coordinate
    acts within that joint. Wire `excitation` from a HydroExcitation that has no file of its own.

    Points are [x, y, z] at rest, with z = 0 on the still water. Lists cover the wet `bodies` and then the
    `dry_bodies`. `body_position` and `body_velocity` have six elements for each body, at its centre of
    gravity, and so has the input `body_force`. Each joint's `_load` is the force and the moment that it puts
    on its second body, at the joint and in the first body's axes. It includes the steady load, but no
    take-off.
    """

    dofs = Text("surge heave pitch", "Motions of bodies that are not joined to the ground, or 'all'")
    bodies = Text(
        "", "The file's bodies that take part, by name or number; empty is all. The rest stay still"
    )
    dry_bodies = Text("", "Names of further bodies, which the water does not touch")
    joints = Text("", "As 'hinge(ground, flap)' or 'pto = slider(spar, float); fixed(spar, ballast)'")
    joint_positions = Matrix(None, "A point for each joint; unset is a body's centre of gravity", unit="m")
    joint_axes = Matrix(None, "A direction for each joint; unset is y for a hinge, and z for a slider")
    mass = Vector(None, "Of each body; unset is the file's, or the displaced mass", unit="kg", minimum=0)
    inertia = Matrix(
        None,
        "About each centre of gravity: a number if it turns about one axis, or [Ixx, Iyy, Izz]",
        unit="kg m2",
    )
    centre_of_gravity = Matrix(None, "A point for each body; unset is the file's", unit="m")
    volume = Vector(None, "That each wet body displaces; unset is the file's", unit="m3", minimum=0)
    rotation_centre = Matrix(
        None, "What each wet body's coefficients refer to; unset is the file's", unit="m"
    )
    hydrostatics = Matrix(
        None,
        "Each wet body's stiffness in [heave, roll, pitch] about its centre of gravity; unset is the file's",
    )
    damping = Matrix(0, "Linear damping along the coordinates, on top of the radiation", unit="N s/m")
    stiffness = Matrix(0, "Springs along the coordinates, on top of weight and buoyancy", unit="N/m")
    loads = Flag(True, "Whether there is an output for each joint's load")
    body_forces = Flag(False, "Whether there is an input `body_force`, for drag and moorings on the bodies")
    radiation = FloatingBody.radiation
    coupled = FloatingBody.coupled
    period = FloatingBody.period
    fit_tolerance = FloatingBody.fit_tolerance
    memory_time = FloatingBody.memory_time
    memory_step = FloatingBody.memory_step
    initial_position = FloatingBody.initial_position
    initial_velocity = FloatingBody.initial_velocity

    def validate(self) -> None:
        super().validate()
        written_joints(self.joints)
        free_motions(self.dofs)

    @property
    def input_ports(self) -> Sequence[str]:
        return ("excitation", "force", *["body_force"] * self.body_forces)

    @property
    def _load_ports(self) -> list[str]:
        with contextlib.suppress(InputError):  # An unfinished block is still drawn.
            return [f"{joint.name}_load" for joint in written_joints(self.joints) if self.loads]
        return []

    @property
    def output_ports(self) -> Sequence[str]:
        return (*FloatingBody.output_ports, "body_position", "body_velocity", *self._load_ports)

    @functools.cached_property
    def _whole_file(self) -> Hydro:
        return self._read("all")

    @functools.cached_property
    def hydro(self) -> Hydro:
        return wet_bodies(self._whole_file, self.bodies)

    @functools.cached_property
    def _layout(self) -> Layout:
        if self.hydro_file is None:
            return Layout(self, None, [], GRAVITY)
        return Layout(self, self.hydro, self._whole_file.bodies, self.hydro.gravity)

    @functools.cached_property
    def _mechanism(self) -> Mechanism:
        gravity = GRAVITY if self.hydro_file is None else self.hydro.gravity
        mechanism = Mechanism(self._layout.bodies, self._layout.joints, free_motions(self.dofs), gravity)
        for index in range(len(mechanism.bodies)):
            self._refuse_unknowns(mechanism, index)
        return mechanism

    def _refuse_unknowns(self, mechanism: Mechanism, index: int) -> None:
        """Raises InputError if a body makes a motion that nothing is known of."""
        body = mechanism.bodies[index]
        turning = [motion in mechanism.moving(index) for motion in ROTATIONS]
        is_one_number = self.inertia is not None and self.inertia.size == len(mechanism.bodies)
        if np.isnan(np.diag(body.inertia)[turning]).any() or (
            is_one_number and mechanism.turning_axes(index) > 1
        ):
            what = "a row [Ixx, Iyy, Izz]" if mechanism.turning_axes(index) > 1 else "a moment of inertia"
            names = ", ".join(each.name for each in mechanism.bodies)
            motions = " and ".join(np.compress(turning, ROTATIONS))
            raise InputError(
                f"'{body.name}' moves in {motions}. Give {what} for each of: {names}.", parameter="inertia"
            )
        if not body.buoyancy:
            return
        moving = mechanism.moving(index, body.reference)
        if lacking := [motion for motion in moving if Dof(body.name, motion) not in self.hydro.dofs]:
            raise InputError(
                f"'{body.name}' moves in {' and '.join(lacking)} at its rotation centre, "
                f"{body.reference.tolist()}, but the coefficients lack that. Compute it, or change the "
                "joints or `dofs`.",
                parameter="hydro_file",
            )
        if np.isnan(
            np.diag(body.buoyancy.stiffness)[[motion in moving for motion in RIGID_MOTIONS[2:5]]]
        ).any():
            raise InputError(
                f"the coefficients give no hydrostatic stiffness for '{body.name}'. Type it.",
                parameter="hydrostatics",
            )

    @functools.cached_property
    def coordinates(self) -> Sequence[Coordinate]:
        return self._mechanism.coordinates

    @functools.cached_property
    def _places(self) -> list[int]:
        """Where each motion of the coefficients lies among the six of every body."""
        return [
            6 * self.hydro.bodies.index(dof.body) + RIGID_MOTIONS.index(dof.motion) for dof in self.hydro.dofs
        ]

    @property
    def _data_warnings(self) -> Sequence[str]:
        """Those about the motions that the bodies make. Flaws in the others do no harm."""
        numbers = {body: number for number, body in enumerate(self._whole_file.bodies, 1)}
        moving = np.compress(self._mechanism.motion[self._places].any(axis=1), self.hydro.dofs, axis=0)
        names = " ".join(f"{numbers[body]}.{motion}" for body, motion in moving)
        return self._read(names).warnings if names else ()

    def _along_coordinates(self, forces: np.ndarray) -> np.ndarray:
        return forces @ self._mechanism.motion[self._places]

    def _projected(self, rows: np.ndarray) -> Hydro:
        """The coefficients for motions of the coordinates, and for the forces that these `rows` take out."""
        data = self.hydro if self.coupled else self.hydro.uncoupled()
        rows, motion = rows[:, self._places], self._mechanism.motion[self._places]
        return dataclasses.replace(
            data,
            dofs=tuple(Dof("", coordinate.name) for coordinate in self.coordinates),
            added_mass=rows @ data.added_mass @ motion,
            damping=rows @ data.damping @ motion,
            excitation=data.excitation @ rows.T,
        )

    @functools.cached_property
    def _data(self) -> Hydro:
        return self._projected(self._mechanism.motion.T)

    @functools.cached_property
    def _matrices(self) -> Matrices:
        mechanism, motion = self._mechanism, self._mechanism.motion
        damping, springs = (
            square(getattr(self, name), self._size, name) for name in ("damping", "stiffness")
        )
        return Matrices(
            motion.T @ mechanism.mass @ motion, damping, motion.T @ mechanism.stiffness @ motion + springs
        )

    @property
    def _has_typed_stiffness(self) -> bool:
        return self.hydro_file is None or bool((self.stiffness < 0).any())

    @functools.cached_property
    def _centres(self) -> np.ndarray:
        """Takes the coordinates to the six motions of each body at its centre of gravity."""
        return np.vstack([self._mechanism.body_motion(index) for index in range(len(self._layout.bodies))])

    @property
    def _hulls(self) -> Iterator[MovingHull]:
        for body, rows in zip(self._layout.bodies, np.split(self._centres, len(self._layout.bodies))):
            if not body.buoyancy:
                yield MovingHull(body.name, rows)
                continue
            weight = self.hydro.density * self.hydro.gravity
            stiffness = np.pad(np.nan_to_num(np.diag(body.buoyancy.stiffness)), (2, 1)) / weight
            yield MovingHull(
                body.name, rows, body.buoyancy.force / weight, stiffness, *whereabouts(self.hydro, body.name)
            )

    @property
    def _assumptions(self) -> Sequence[str]:
        return self._layout.notes

    def input_widths(self) -> Mapping[str, int]:
        if self._wave_source and self._wave_source.hydro_file is not None:
            raise InputError(
                "its excitation has a hydro_file of its own, so its forces are not along the joints. Clear "
                "that."
            )
        return {**super().input_widths(), **({"body_force": len(self._centres)} if self.body_forces else {})}

    def _check_excitation(self) -> None:
        wiring = self.context.wiring
        for path in self._filters:
            if wiring.ask(path, lambda source: getattr(source, "hydro_file", None)) is not None:
                self.context.warn(
                    f"'{path}' has a hydro_file of its own, so its forces are not along the joints. Clear "
                    "that."
                )

    def _applied(self, u: Any) -> Any:
        return super()._applied(u) + (self._centres.T @ u.body_force if self.body_forces else 0)

    @property
    def _wave_source(self) -> HydroExcitation | None:
        source = self.context.attachment("excitation")
        return source if isinstance(source, HydroExcitation) else None

    @functools.cached_property
    def _loads(self) -> JointLoads:
        mechanism, water = self._mechanism, None
        if self.hydro_file is not None and self._load_ports:
            data, period = self._projected(mechanism.to_loads), None if self._has_memory else self.period
            water = WaterOnJoints(self.hydro.dofs, self._places, data, self._response, period)
        return JointLoads(mechanism, water, self._wave_source if water else None)

    def _split(self, x: Any) -> tuple[Any, Any]:
        """The state of the motion, and that of the loads' radiation."""
        count = len(x) - len(self._loads.radiation.A)
        return x[:count], x[count:]

    def initial_state(self, u: Any) -> Any:
        return np.append(super().initial_state(u), np.zeros(len(self._loads.radiation.A)))

    def output(self, t: Any, x: Any, u: Any) -> Any:
        x, memory = self._split(x)
        position, velocity, acceleration, state = super().output(t, x, u)
        motions = position, velocity, acceleration, state, self._centres @ position, self._centres @ velocity
        if not self._load_ports:
            return motions
        loads = self._loads.values(t, motions[:3], memory, u.body_force if self.body_forces else None)
        return (*motions, *np.split(loads, len(self._load_ports)))

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        (x, memory), radiation = self._split(x), self._loads.radiation
        velocity = x[self._size : 2 * self._size]
        return np.concatenate([super().derivative(t, x, u), radiation.A @ memory + radiation.B @ velocity])

    def update(self, t: Any, x: Any, u: Any) -> Any:
        x, memory = self._split(x)
        following = super().update(t, x, u)
        return following and [*following, *memory]

    def output_units(self, arriving: Callable[[str], Sequence[str]]) -> Mapping[str, Sequence[str]]:
        count = len(self._layout.bodies)
        return {
            **super().output_units(arriving),
            "body_position": _six("m", "rad", count),
            "body_velocity": _six("m/s", "rad/s", count),
            **dict.fromkeys(self._load_ports, _six("N", "N m")),
        }

    def checks(self, t: Any, x: Any, u: Any) -> Iterable[Check]:
        model = self._convolution or (self._fit[0] if self._has_memory else None)
        of_loads = (
            self._loads.doubts(bool(self._filters), model, self._is_controlled) if self._load_ports else ()
        )
        for warning in (*self._imbalance(), *self._missing_sea_bed(), *of_loads):
            self.context.warn(warning)
        return super().checks(t, x, u)

    def _imbalance(self) -> Iterator[str]:
        mechanism, springs = self._mechanism, np.diag(square(self.stiffness, self._size, "stiffness"))
        unbalanced = [
            f"{-preload:.3g} {'N m' if is_rotation else 'N'} along {name}"
            for (name, is_rotation), preload, share, spring in zip(
                self.coordinates, mechanism.preloads, mechanism.imbalances, springs
            )
            if share > _BALANCED and spring <= 0
        ]
        if unbalanced:
            yield (
                f"weight and buoyancy do not balance at rest: they leave {', '.join(unbalanced)}. A steady "
                "force, such as a spring's preload, is taken to hold that. If there is none, check the "
                "masses, the volumes and the centres."
            )

    def _missing_sea_bed(self) -> Iterator[str]:
        """A flap's forces depend greatly on the water's depth, which is easily left at a code's default."""
        depth, bodies = (0 if self.hydro_file is None else self.hydro.depth or 0), self._layout.bodies
        for joint in self._layout.joints if depth else ():
            if joint.kind == "hinge" and None in (joint.first, joint.second):
                body, height = bodies[joint.first or joint.second or 0], joint.point[2]
                if body.buoyancy and -depth / _FAR_ABOVE_BED < height < min(body.centre_of_gravity[2], 0):
                    yield (
                        f"'{joint.name}' stands on the ground {-height:g} m down, but the coefficients are "
                        f"for a water depth of {depth:g} m. If it is on the sea bed, compute them for that "
                        "depth."
                    )

    def icon(self) -> Icon:
        pontoon = [(0.3, 0), (0.3, 0.5), (2, 0.5), (2, -0.5), (0.3, -0.5), (0.3, 0)]
        left, right = [(-x, y) for x, y in pontoon], [(x, y + 0.3 * (x - 0.3)) for x, y in pontoon]
        return Icon(curve=[*left, *right])
