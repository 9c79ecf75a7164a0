"""The memory of one run, and calls into its machine code."""

from __future__ import annotations

import contextlib
import functools
import itertools
import sys
import weakref
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from blocksim.compiler.callees import HISTORY, Loop
from blocksim.compiler.emit.jit import Function
from blocksim.compiler.graph import Node
from blocksim.compiler.program import Functions, Program
from blocksim.compiler.tracing.assemble import STARTING
from blocksim.errors import InputError

from . import preparation
from .algebra.matrices import Matrices
from .callbacks import Callback, Diagnostics
from .compiled import STATES, Compiled
from .kernel import record
from .loader import kernel

# 800 MB of delay buffer.
_MOST_HISTORY_VALUES = 100_000_000


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    """Looked for again after any import, which may have brought another BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Machine:
    """One run's memory and its `run` record, which `kernel.record` describes."""

    def __init__(self, compiled: Compiled, tunables: dict[Hashable, float]) -> None:
        self.compiled, self.equations, self._layout = compiled, compiled.equations, compiled.layout
        self.diagnostics = Diagnostics(self.equations.warnings, self.equations.statistics)
        self._record = preparation.Record(record.RUN)
        self.run, self.arrays, self.address = self._record.fields, self._record.arrays, self._record.address
        self.callbacks: dict[Any, Callback] = {}
        self.memory = np.zeros(0)
        self.tunables, self._linked = tunables, 0
        self._matrices = Matrices()
        self._loop_bodies: dict[Loop, int] = {}
        self._program: Program = compiled.program
        preparation.prepare_run(self._record, self.equations, compiled.program, self.places)
        self._load(compiled.program)
        self._initialise()

    @property
    def program(self) -> Program:
        return self._program

    @property
    def x(self) -> np.ndarray:
        """The states, as a view of the memory."""
        start = self._layout.places[STATES]
        return self.memory[start : start + self.run["n"]]

    @property
    def has_begun(self) -> bool:
        return not self.memory[self._layout.places[STARTING]]

    def place(self, node: Node) -> int:
        """Where a state or a cell lies in `memory`."""
        op, _, data = self.equations.graph.nodes[node]
        return self._layout.places[STATES] + data if op == "state" else self._layout.place(data)

    def places(self, nodes: Iterable[Node]) -> np.ndarray:
        return np.array([self.place(node) for node in nodes], dtype=np.int64)

    def _load(self, program: Program) -> None:
        self._program = program
        preparation.load_program(self._record, program, self.places)
        self._link(program.functions)

    def _initialise(self) -> None:
        initial = self.program.dynamics.initial
        places = self.places(initial)
        values = self.evaluate(list(initial.values()))
        self._link(self.program.functions)
        self.memory[places] = values
        self.memory[self._layout.places[STARTING]] = 1
        self.arrays["tolerances"][: self.x.size, record.SIZE] = np.abs(self.x)

    def _link(self, functions: Functions) -> None:
        """Grows the memory to the layout, and fills the places that are new."""
        layout = self._layout
        if self._linked == len(layout.places) and functions.loops.keys() <= self._loop_bodies.keys():
            return
        self._loop_bodies = functions.loops | self._loop_bodies
        if len(self.memory) < layout.size:
            self.memory = np.concatenate([self.memory, np.zeros(layout.size - len(self.memory))])
            self._record.set(memory=self.memory.ctypes.data, memory_size=layout.size)
            self._record.set(x=self.x.ctypes.data, saved_memory=np.empty(layout.size))
        addresses = self.memory.view(np.int64)
        for key, place in itertools.islice(layout.places.items(), self._linked, None):
            match key:
                case ("tunable", *_):
                    self.memory[place] = self.tunables[key]
                case ("table", array):
                    addresses[place], self.memory[place + 1] = array.values.ctypes.data, len(array.values) - 1
                case ("matrix" | "entry", *_):
                    self._matrices.add(key, place)
                case ("callee", callee):
                    addresses[place : place + 2] = self._routine(callee)
        self._linked = len(layout.places)
        self._matrices.fill(self.memory, self.tunables)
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
        """An Algorithm's matrices are small, as the stiff method's blocks are. Threads slow them down."""
        if not self.run["supernodes"] and all(callback.is_pure for callback in self.callbacks.values()):
            return contextlib.nullcontext()
        return _thread_pools(len(sys.modules)).limit(limits=1)

    def interrupt(self) -> None:
        self.run["interrupted"] = 1

    def tune(self, tunables: dict[Hashable, float]) -> None:
        """New values take effect through an event at the present time."""
        has_begun = self.has_begun
        if has_begun and self.run["phase"] != record.AT_EVENT:
            self.store("leave")
        self.tunables = tunables
        for key in tunables.keys() & self._layout.places.keys():
            self.memory[self._layout.places[key]] = tunables[key]
        self._matrices.fill(self.memory, tunables)
        if not has_begun:
            self._initialise()
        self.run["phase"] = record.AT_EVENT

    def replace_program(self, program: Program, cells: dict[Node, float]) -> None:
        """Goes through the present event again, with this program and with these cells set."""
        is_new = program is not self.program
        if is_new:
            self._load(program)
        places = self.places(cells)
        self._link(program.functions)
        self.memory[places] = list(cells.values())
        if is_new:
            self.store("modes")
            self.store("leave")
        self.run["phase"] = record.AT_EVENT

    def store(self, name: str) -> None:
        """Calls one of the program's functions, and puts its results in their cells."""
        if self.program.stores[name]:
            values = self.call(name)
            self.memory[self.places(cell for cell, _ in self.program.stores[name])] = values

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
        if all(op == "const" or (op == "cell" and key in self.tunables) for op, _, key in data):
            return np.array(
                [key if op == "const" else self.tunables[key] for op, _, key in data], dtype=float
            )
        return self.call("values", t, x, self.compiled.extra(nodes))

    def make_room_in_history(self) -> None:
        """Drops the segments that no delay can reach, and grows the buffer if that frees too little."""
        segments, taps = self.arrays["history"], self.equations.taps
        needed = np.zeros(len(segments), dtype=bool)
        for channel, tap in enumerate(taps.values()):
            clock = segments[:, record.HEAD + record.CHANNEL * channel + 1]
            first = max(np.searchsorted(clock, clock[-1] - tap.longest) - 2, 0)
            # While a delay is disabled its clock stands, and only the last such segment is ever read.
            needed[first:] |= np.diff(clock[first:], append=np.inf) > 0
        kept = segments[needed]
        capacity = max(2 * len(kept), 1024)
        if capacity * kept.shape[1] > _MOST_HISTORY_VALUES:
            block = max(taps, key=lambda key: taps[key].longest)[0]
            raise InputError(
                "its delay spans too many steps to remember. Shorten it, or lengthen the steps.", block=block
            )
        self._record.set(history=np.vstack([kept, np.zeros((capacity - len(kept), kept.shape[1]))]))
        self._record.set(segments=len(kept), visible=len(kept), segment_capacity=capacity)
