"""The memory of one run, and the record that tells the kernel where everything is."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import sys
import weakref
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from blocksim.compiler.callees import HISTORY, Loop
from blocksim.compiler.emit.jit import Function
from blocksim.compiler.graph import Node
from blocksim.compiler.program import Functions, Program
from blocksim.compiler.tracing.assemble import INSTANT, STARTING
from blocksim.errors import InputError

from .callbacks import Callback, Diagnostics
from .compiled import STATES, Compiled
from .kernel import record
from .loader import kernel
from .methods import METHODS
from .sparse import lu_pattern

_ROW_BUFFER_VALUES = 1 << 17
_MOST_HISTORY_VALUES = 100_000_000
_DEFAULT_ROWS = 1000


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    """Looked for again after any import, which may have brought another BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Machine:
    """`run` is the kernel's record; `arrays` keeps alive what its addresses point to."""

    def __init__(self, compiled: Compiled, tunables: dict[Hashable, float]) -> None:
        self.compiled, self.equations, self._layout = compiled, compiled.equations, compiled.layout
        self.diagnostics = Diagnostics(self.equations.warnings, self.equations.statistics)
        self._record = np.zeros(1, record.RUN)
        self.run: Any = self._record[0]
        self.address = self._record.ctypes.data
        self.arrays: dict[Any, np.ndarray] = {}
        self.callbacks: dict[Any, Callback] = {}
        self.memory = np.zeros(0)
        self._tunables, self._linked = tunables, 0
        self._loop_bodies: dict[Loop, int] = {}
        self._prepare_solver(len(compiled.program.dynamics.derivatives))
        self._prepare_sampling()
        self._prepare_rows(compiled.program)
        self._load(compiled.program)
        self._initialise()

    @property
    def x(self) -> np.ndarray:
        start = self._layout.places[STATES]
        return self.memory[start : start + self.run["n"]]

    def place(self, node: Node) -> int:
        op, _, data = self.equations.graph.nodes[node]
        return self._layout.places[STATES] + data if op == "state" else self._layout.place(data)

    def _set(self, **fields: Any) -> None:
        """An array is kept, and its address goes into the record."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                self.arrays[name] = np.ascontiguousarray(
                    value, dtype=np.int64 if value.dtype.kind == "i" else float
                )
                value = self.arrays[name].ctypes.data
            self.run[name] = value

    def _places(self, nodes: Any) -> np.ndarray:
        return np.array([self.place(node) for node in nodes], dtype=np.int64)

    def _prepare_solver(self, n: int) -> None:
        solver, method = self.equations.solver, METHODS[self.equations.solver.method]
        stop, stages = solver.stop_time, method.p.shape[1]
        longest = solver.max_step or stop / 50
        self._set(method=method.kind, order=method.order, stages=stages, n=n, stop=stop, target=math.inf)
        self._set(
            rtol=solver.rtol,
            atol=solver.atol,
            max_step=longest,
            window=1e-6 * min(stop, 1),
            h=1e-6 * min(stop, 1),
        )
        self._set(step=solver.step if solver.is_fixed_step else min(stop, 1))
        self._set(own_states=len(self.equations.derivatives))
        self._set(tableau_a=method.a, tableau_c=method.c, tableau_e=method.e, tableau_p=method.p)
        self._set(k=np.zeros(n * stages), dense=np.zeros(n * record.DEGREE))
        self._set(**{name: np.zeros(n) for name in ("x_next", "x_stage", "x_trial", "error", "lu_work")})

    def _prepare_sampling(self) -> None:
        equations = self.equations
        self._set(clocks=len(equations.clocks), clock_places=self._places(equations.clocks.values()))
        self._set(clock_times=np.array([[*rate, 0.0] for rate in equations.clocks], dtype=float))
        self._set(flags=len(equations.flags), flag_places=self._places(equations.flags))
        self._set(
            commits=len(equations.commits), commit_places=self._places(itertools.chain(*equations.commits))
        )
        self._set(alarms=len(equations.alarms), alarm_places=self._places(a.cell for a in equations.alarms))
        self._set(instant_at=self._layout.place(INSTANT), taps=len(equations.taps))
        self._set(tap_samples=np.zeros(6 * len(equations.taps)))
        self._set(
            history=np.zeros((64, record.HEAD + record.CHANNEL * len(equations.taps))), segment_capacity=64
        )

    def _prepare_rows(self, program: Program) -> None:
        solver, width = self.equations.solver, 1 + len(program.dynamics.logs)
        capacity = max(_ROW_BUFFER_VALUES // width, 4)
        self._set(
            width=width, row_capacity=capacity, row_buffer=np.empty((capacity, width)), rows_logged_until=-1
        )
        step = solver.output_step
        if step is None:
            # Every step is logged, and a grid as well so that long steps still draw smooth curves.
            is_still = program.held == program.dynamics.columns.keys()
            is_sampled = bool(self.equations.clocks) and is_still and not solver.is_fixed_step
            self._set(logs_events=1, logs_steps=width > 1 and not is_sampled)
            step = solver.stop_time / (1 if is_sampled or solver.is_fixed_step else _DEFAULT_ROWS) or 1
        rate = 1 / step
        self._set(
            output_step=step, output_rate=round(rate) if 1 < rate < 1e15 and 1 / round(rate) == step else 0
        )

    def _load(self, program: Program) -> None:
        self.program, dynamics, stores = program, program.dynamics, program.stores
        address, roots = program.functions.addresses, program.functions.roots
        self._set(
            **{name: address[name] for name in ("derivative", "watch", "log", "event", "leave", "horizon")}
        )
        self._set(tap=address["taps"], set_modes=address["modes"], settles_twice=dynamics.settles_twice)
        self._set(step_loop=program.functions.step_loop)
        self._set(jumps=len(dynamics.jumps), latches=len(self.equations.latches))
        self._set(leaves=len(stores["leave"]), modes=len(stores["modes"]))
        for name, field in (("event", "event_places"), ("leave", "leave_places"), ("modes", "mode_places")):
            self._set(**{field: self._places(target for target, _ in stores[name])})
        self._set(out=np.zeros(3 + max(len(nodes) for nodes in roots.values())))
        guards, watched = len(program.guards), len(roots["watch"])
        self._set(guards=guards, extremes=watched - guards, peaks=np.zeros(2 * watched))
        self._set(samples=np.zeros(5 * watched), bracket=np.zeros(3 * watched))
        self._set(crossings=np.zeros((guards, record.CROSSING)))
        if "best" not in self.arrays:
            self._set(best=np.full(watched - guards, -math.inf))
        if "jacobian" in address:
            pattern = lu_pattern(len(dynamics.derivatives), tuple(program.jacobian_places))
            self._set(
                jacobian=address["jacobian"],
                entries=len(pattern.places),
                slopes=np.zeros(len(pattern.places)),
            )
            self._set(lu=np.zeros(pattern.starts[-1] + len(pattern.order)), slope_places=pattern.places)
            self._set(lu_starts=pattern.starts, lu_columns=pattern.columns)
            self._set(lu_diagonal=pattern.diagonal, lu_order=pattern.order)
        self._link(program.functions)

    def _initialise(self) -> None:
        initial = self.program.dynamics.initial
        places = self._places(initial)
        values = self.evaluate(list(initial.values()))
        self._link(self.program.functions)
        self.memory[places] = values
        self.memory[self._layout.places[STARTING]] = 1

    def _link(self, functions: Functions) -> None:
        """Grows the memory to the layout, and fills the places that are new."""
        layout = self._layout
        self._loop_bodies = functions.loops | self._loop_bodies
        if len(self.memory) < layout.size:
            self.memory = np.concatenate([self.memory, np.zeros(layout.size - len(self.memory))])
            self._set(memory=self.memory.ctypes.data, x=self.memory.ctypes.data + 8 * layout.places[STATES])
        addresses = self.memory.view(np.int64)
        for key, place in itertools.islice(layout.places.items(), self._linked, None):
            match key:
                case ("tunable", *_):
                    self.memory[place] = self._tunables[key]
                case ("table", array):
                    addresses[place], self.memory[place + 1] = array.values.ctypes.data, len(array.values) - 1
                case ("callee", callee):
                    addresses[place : place + 2] = self._routine(callee)
        self._linked = len(layout.places)
        for loop, body in self._loop_bodies.items():
            self.arrays[loop].view(np.int64)[2] = body

    def _routine(self, callee: Any) -> tuple[Any, int]:
        """The addresses of the routine and of its context."""
        if callee is HISTORY:
            return kernel().read_history, self.address
        if isinstance(callee, Loop):
            context = self.arrays[callee] = np.zeros(
                record.loop_context_size(callee.results, callee.arguments)
            )
            context.view(np.int64)[:2] = callee.results, callee.arguments
            return kernel().solve_loop, context.ctypes.data
        machine = weakref.proxy(self)
        self.callbacks[callee] = Callback(
            callee, self.diagnostics, lambda: machine.memory, lambda: machine.interrupt()
        )
        return self.callbacks[callee].address, 0

    def one_thread(self) -> contextlib.AbstractContextManager[Any]:
        """An Algorithm's matrices are small, and BLAS's threads only slow them down."""
        if all(callback.is_pure for callback in self.callbacks.values()):
            return contextlib.nullcontext()
        return _thread_pools(len(sys.modules)).limit(limits=1)

    def interrupt(self) -> None:
        self.run["interrupted"] = 1

    def tune(self, tunables: dict[Hashable, float]) -> None:
        """New values take effect through an event at the present time."""
        has_begun = not self.memory[self._layout.places[STARTING]]
        if has_begun:
            self._store("leave", "leave_places")
        self._tunables = tunables
        for key in tunables.keys() & self._layout.places.keys():
            self.memory[self._layout.places[key]] = tunables[key]
        if not has_begun:
            self._initialise()
        self.run["phase"] = record.AT_EVENT

    def replace_program(self, program: Program) -> None:
        """Goes through the present event again, with this program."""
        if program is not self.program:
            self._load(program)
            self._store("modes", "mode_places")
            self._store("leave", "leave_places")
        self.run["phase"] = record.AT_EVENT

    def _store(self, function: str, places: str) -> None:
        values = self.call(function)
        self.memory[self.arrays[places]] = values

    def call(
        self,
        name: str,
        t: float | None = None,
        x: np.ndarray | None = None,
        functions: Functions | None = None,
    ) -> np.ndarray:
        """One of the program's functions, at the present or at another point."""
        functions = functions or self.program.functions
        self._link(functions)
        out = np.zeros(len(functions.roots[name]))
        state = self.x if x is None else np.ascontiguousarray(x, dtype=float)
        time = self.run["t"] if t is None else t
        Function(functions.addresses[name])(time, state.ctypes.data, self.memory.ctypes.data, out.ctypes.data)
        return out

    def evaluate(
        self, nodes: Sequence[Node], t: float | None = None, x: np.ndarray | None = None
    ) -> np.ndarray:
        """Any nodes that are fit for machine code. Constants and tunable values need none."""
        data = [self.equations.graph.nodes[node] for node in nodes]
        if all(op == "const" or (op == "cell" and key in self._tunables) for op, _, key in data):
            return np.array(
                [key if op == "const" else self._tunables[key] for op, _, key in data], dtype=float
            )
        return self.call("values", t, x, self.compiled.extra(nodes))

    def make_room_in_history(self) -> None:
        """Drops what no delay can reach any more, and grows the buffer if that frees too little."""
        segments, taps = self.arrays["history"], self.equations.taps
        oldest = self.run["t"] - max(tap.longest for tap in taps.values())
        kept = segments[max(np.searchsorted(segments[:, 0], oldest) - 2, 0) :]
        capacity = max(2 * len(kept), 1024)
        if capacity * kept.shape[1] > _MOST_HISTORY_VALUES:
            block = max(taps, key=lambda key: taps[key].longest)[0]
            raise InputError(
                "its delay spans too many steps to remember. Shorten it, or lengthen the steps.", block=block
            )
        self._set(history=np.vstack([kept, np.zeros((capacity - len(kept), kept.shape[1]))]))
        self._set(segments=len(kept), visible=len(kept), segment_capacity=capacity)
