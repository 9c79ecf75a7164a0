"""What a block declares. docs/writing-blocks.md is the guide."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from .parameters import Declared


@dataclass(frozen=True)
class Icon:
    """How a block is drawn: `text`, a `fraction` (above, below), or a `curve` of (x, y) points.

    `marks` stand at the input ports in place of their names.
    """

    shape: Literal["box", "triangle", "circle", "tag", "bar"] = "box"
    text: str = ""
    fraction: tuple[str, str] | None = None
    curve: Sequence[tuple[float, float]] = ()
    marks: Sequence[str] = ()


class Check(NamedTuple):
    """The first time that `when` holds, the run warns, stops or fails."""

    when: Any
    action: Literal["warn", "stop", "fail"]
    message: str


class Context(Protocol):
    """What a block may ask of the engine while it is compiled, as `self.context`."""

    name: str
    stop_time: float
    statistics: dict[str, Any]
    """Numbers to report, in `Result.statistics` under the block's name."""
    trusted: bool
    """Whether the diagram may run Python of its own."""
    analysing: bool
    """True when the equations are wanted for a linear model or an optimum, not for a run."""

    def warn(self, message: str, *, approximation: bool = False) -> None:
        """Adds `message` to the result's warnings.

        `approximation` marks a warning that the block's equations were simplified for analysis. An optimum
        repeats those, since its plan rests on the simpler equations.
        """

    def attachment(self, port: str) -> Any:
        """What the block that feeds this input attaches to its wire, or None."""

    def delayed(self, signal: Any, delay: Any, initial: Any, longest: float) -> Any:
        """The signal `delay` seconds ago, which is at most `longest`; `initial` before the start."""


class Block(Declared):
    """An immutable declaration of parameters, ports and equations.

    The equations take the time `t`, the state `x` and the input `u`. With several input ports `u` is a
    tuple that also has them as attributes. A signal is a scalar or a one-dimensional array.
    """

    family: ClassVar[str] = "Custom"
    units: ClassVar[Mapping[str, str]] = {}
    """The unit of each port that has one."""
    view: ClassVar[Literal["time", "xy", "value"] | None] = None
    """Makes this a sink whose inputs are logged, and shown in that way."""
    holds_outputs: ClassVar[bool] = True
    """False lets a sampled block's outputs move between samples; they see the updated state."""

    sample_time: Any = 0.0
    sample_offset: Any = 0.0
    context: Context

    @property
    def input_ports(self) -> Sequence[str]:
        return ("in",)

    @property
    def output_ports(self) -> Sequence[str]:
        return ("out",)

    @classmethod
    def holds_code(cls) -> bool:
        """Whether a diagram must be trusted before this block is compiled."""
        return any(declaration.kind == "code" for declaration in cls.declarations().values())

    def input_widths(self) -> Mapping[str, int]:
        """The widths that input ports must have, where the block cannot take any."""
        return {}

    def initial_state(self, u: Any) -> Any:
        """The state at t = 0. Its size may follow the width of `u`, but not its value."""
        return ()

    def output(self, t: Any, x: Any, u: Any) -> Any:
        """The output; with several ports, a tuple in their order or a dict by name."""
        return ()

    def derivative(self, t: Any, x: Any, u: Any) -> Any:
        """The state's rate of change. None leaves it still."""
        return None

    def update(self, t: Any, x: Any, u: Any) -> Any:
        """A sampled block's next state."""
        return None

    def jump(self, t: Any, x: Any, u: Any) -> Any:
        """The state after an event. It is applied at every event until it changes nothing."""
        return None

    def checks(self, t: Any, x: Any, u: Any) -> Iterable[Check]:
        """Conditions that end the run or deserve a warning."""
        return ()

    def ratings(self) -> Mapping[str, tuple[Any, Any]]:
        """The lower and upper values that ports are built for, which an optimum keeps within."""
        return {}

    def attachment(self, port: str) -> Any:
        """An object that travels with this output's wire while compiling, such as a whole sea."""
        return None

    def icon(self) -> Icon:
        return Icon(text=type(self).__name__)


class AlgorithmContext(Protocol):
    """What an Algorithm may ask of the run that it is part of."""

    widths: Mapping[str, int]
    """The width of each input port."""
    statistics: dict[str, Any]
    """Numbers to report, in `Result.statistics` under the block's name."""

    def warn(self, message: str, key: str | None = None) -> None:
        """Adds to the result's warnings. A later message with the same `key` replaces the earlier."""


class Algorithm(Block):
    """A sampled block that runs ordinary Python once at each hit, as a controller's optimiser does."""

    sample_time: Any = -1.0

    def output_widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        """The width of each output port that is not a scalar."""
        return {}

    def start(self, run: AlgorithmContext) -> Callable[[float, Any], Any]:
        """A new function `step(t, u)` for one run, which returns the outputs and may remember anything.

        Each input is a one-dimensional array.
        """
        raise NotImplementedError(f"{type(self).__name__} must define start()")


class Inputs(tuple):
    """The inputs of a block with several, by position, by attribute or by `u["name"]`."""

    _ports: Mapping[str, int]

    @classmethod
    def pack(cls, ports: Mapping[str, int], values: Sequence[Any]) -> Any:
        if len(values) == 1:
            return values[0]
        packed = cls(values)
        # In the instance, so that ports named `index` or `count` win over the tuple's methods.
        vars(packed).update(zip(ports, values), _ports=ports)
        return packed

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._ports[key] if isinstance(key, str) else key)
