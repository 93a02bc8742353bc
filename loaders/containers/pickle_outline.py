"""What a pickle describes, as plain data.

Nothing is unpickled: no module is imported, no name looked up and nothing called. Where the pickle
would call something, the outline holds a ``Call`` that only says so.
"""

import pickletools
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Name(NamedTuple):
    module: str
    name: str


@dataclass(eq=False, repr=False)
class Call:
    callee: Any  # a Name; None for a reference to something outside the pickle
    arguments: Any
    state: Any = None
    items: dict[Any, Any] = field(default_factory=dict)  # what is then put in, as in an OrderedDict

    @property
    def name(self) -> str:
        return self.callee.name if isinstance(self.callee, Name) else ""


_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_LITERALS = ("INT", "LONG", "FLOAT", "STRING", "UNICODE", "BYTE")  # in their opcodes' names


def outline(content: bytes) -> Any:
    walk = _Walk()
    for opcode, argument, _ in pickletools.genops(content):
        walk.step(opcode.name, argument)
    (top,) = walk.stack
    return top


class _Walk:
    def __init__(self) -> None:
        self.stack: list[Any] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}

    def step(self, opcode: str, argument: Any) -> None:
        stack = self.stack
        match opcode:
            case "PROTO" | "FRAME" | "STOP":
                pass
            case "MARK":
                self._marks.append(len(stack))
            case "PUT" | "BINPUT" | "LONG_BINPUT" | "MEMOIZE":
                self._memo[len(self._memo) if argument is None else argument] = stack[-1]
            case "GET" | "BINGET" | "LONG_BINGET":
                stack.append(self._memo[argument])
            case "APPEND" | "APPENDS" | "ADDITEMS":
                values = self._taken(1 if opcode == "APPEND" else None)
                if isinstance(stack[-1], list):
                    stack[-1].extend(values)
            case "SETITEM" | "SETITEMS":
                values = self._taken(2 if opcode == "SETITEM" else None)
                items = stack[-1].items if isinstance(stack[-1], Call) else stack[-1]
                for key, value in zip(values[::2], values[1::2], strict=True):
                    items[key if isinstance(key, str | int | float) else f"#{len(items)}"] = value
            case "BUILD":
                state = stack.pop()
                stack[-1].state = state
            case _:
                stack.append(self._made(opcode, argument))

    def _made(self, opcode: str, argument: Any) -> Any:
        match opcode:
            case "EMPTY_DICT":
                return {}
            case "EMPTY_LIST":
                return []
            case "EMPTY_SET":
                return Call(Name("builtins", "set"), ())
            case "TUPLE" | "FROZENSET":
                return self._taken(None)
            case "TUPLE1" | "TUPLE2" | "TUPLE3":
                return self._taken(int(opcode[-1]))
            case "GLOBAL":
                return Name(*argument.split(" ", 1))
            case "STACK_GLOBAL":
                return Name(*self._taken(2))
            case "REDUCE" | "NEWOBJ":
                return Call(*self._taken(2))
            case "BINPERSID":
                return Call(None, self.stack.pop())
        if opcode in _CONSTANTS:
            return _CONSTANTS[opcode]
        if any(kind in opcode for kind in _LITERALS):
            return argument
        raise ValueError(f"its index has the unexpected instruction {opcode}")

    def _taken(self, count: int | None) -> tuple[Any, ...]:
        """The top ``count`` values, or for None all since the last mark."""
        first = self._marks.pop() if count is None else len(self.stack) - count
        if first < 0:
            raise ValueError("its index is malformed")
        values = tuple(self.stack[first:])
        del self.stack[first:]
        return values
