"""Translating a generated function from Python's syntax to LLVM's.

Its arguments are `int` or `float`, and it returns the integer `result[0]`, which starts at 0.
Besides arithmetic, the functions of elementary.py and those of the C library, it may use:

    p = at_address(address, k)    a pointer k floats on; also `integers_at` and `bytes_at`
    for i in range(n): …          a loop whose turns are independent, run on vectors of cells
    for i in in_order(n): …       one whose turns are not, or that has an index other than i
    if test: …                    in a loop on vectors, run if the test holds in any of the cells
    keep_sum(p, value)            in a loop, add the value to p[0]
    keep_flags(p, value)          … or set its bits there
    keep_greatest(p, value)       … or keep the greater size. NaN counts as the greatest.
"""

import ast
import inspect
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir

from rdforest.engine.jit import elementary

_FLOAT, _INT, _BYTE, _BOOL, _LANE = ir.DoubleType(), *map(ir.IntType, (64, 8, 1, 32))
_POINTERS = {"at_address": _FLOAT, "integers_at": _INT, "bytes_at": _BYTE}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
# NaN and infinity must survive, and sums must keep their order, so only these two are relaxed.
_RELAXED = ("contract", "nsz")
_ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_INTEGERS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.FloorDiv: "sdiv"}
_ON_INTEGERS |= {ast.BitAnd: "and_", ast.BitOr: "or_", ast.LShift: "shl", ast.RShift: "ashr"}
_TESTS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_REDUCTIONS = {"keep_sum": _FLOAT, "keep_flags": _INT, "keep_greatest": _INT}
_SIZE_BITS = 2**63 - 1

Names = dict[str, Any]


class _Pointer(NamedTuple):
    first: Any
    item: Any


def translate(source: str, name: str, width: int) -> str:
    """The LLVM module for the one function in the source, with `width` cells in a vector."""
    (definition,) = ast.parse(source).body
    assert isinstance(definition, ast.FunctionDef)
    arguments = definition.args.args
    kinds = [_FLOAT if ast.unparse(each).endswith("float") else _INT for each in arguments]
    function = ir.Function(ir.Module(), ir.FunctionType(_INT, kinds), name)
    function.attributes.add("nounwind")
    emitter = _Emitter(function, width)
    result = emitter.variable(_INT(0))
    names: Names = {each.arg: value for each, value in zip(arguments, function.args, strict=True)}
    emitter.run(definition.body, names | {"result": _Pointer(result, _INT)})
    emitter.builder.ret(emitter.builder.load(result))
    return str(function.module)


@cache
def _inlined() -> dict[str, ast.FunctionDef]:
    body = ast.parse(inspect.getsource(elementary)).body
    return {each.name: each for each in body if isinstance(each, ast.FunctionDef)}


def _item(value: Any) -> Any:
    return getattr(value.type, "element", value.type)


class _Emitter:
    """Every value has `_lanes` lanes: 1 outside a loop on vectors."""

    def __init__(self, function: Any, width: int) -> None:
        self._entry, start = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(self._entry).branch(start)
        self.builder, self._width, self._lanes = ir.IRBuilder(start), width, 1
        self._index: Any = None
        # For each reduction in the present loop, its running value in each lane.
        self._running: dict[tuple[str, str], Any] = {}

    def variable(self, first: Any) -> Any:
        with self.builder.goto_block(self._entry):
            place = self.builder.alloca(first.type)
        self.builder.store(first, place)
        return place

    def run(self, statements: list[ast.stmt], names: Names) -> Any:
        """Returns the value of a `return`."""
        for statement in statements:
            match statement:
                case ast.Assign([ast.Name(name)], value):
                    names[name] = self._value(value, names)
                case ast.Assign([ast.Subscript() as target], value):
                    place, item = self._place(target, names)
                    self.builder.store(self._as(self._value(value, names), item), place, align=1)
                case ast.Expr(ast.Call(ast.Name(kind), [ast.Name(target), value])):
                    self._accumulate(kind, target, self._value(value, names))
                case ast.If(test, body, []):
                    self._branch(self._value(test, names), body, names)
                case ast.For(_, ast.Call(ast.Name(order), [count]), body):
                    self._loop(self._value(count, names), body, names, order == "range")
                case ast.Return(ast.expr() as value):
                    return self._value(value, names)
                case _:
                    assert isinstance(statement, ast.Expr), ast.unparse(statement)
        return None

    def _branch(self, test: Any, body: list[ast.stmt], names: Names) -> None:
        builder, inner, before = self.builder, dict(names), self.builder.block
        lanes = builder.bitcast(test, ir.IntType(self._lanes))
        with builder.if_then(builder.icmp_unsigned("!=", lanes, lanes.type(0))):
            self.run(body, inner)
            after = builder.block
        for name in (name for name in names if inner[name] is not names[name]):
            merged = builder.phi(names[name].type)
            merged.add_incoming(names[name], before)
            merged.add_incoming(inner[name], after)
            names[name] = merged

    def _loop(self, count: Any, body: list[ast.stmt], names: Names, vectors: bool) -> None:
        """Whole vectors, and then the remaining cells one by one."""
        builder, index = self.builder, self.variable(_INT(0))
        calls = (node for each in body for node in ast.walk(each) if isinstance(node, ast.Call))
        reductions = {
            (kind, ast.unparse(call.args[0])): None
            for call in calls
            if (kind := ast.unparse(call.func)) in _REDUCTIONS
        }
        for lanes in (self._width, 1) if vectors else (1,):
            self._lanes = lanes
            self._running = {
                key: self.variable(self._constant(0, _REDUCTIONS[key[0]])) for key in reductions
            }
            test, turn, done = (builder.append_basic_block() for _ in range(3))
            builder.branch(test)
            builder.position_at_end(test)
            self._index = builder.load(index)
            following = builder.add(self._index, _INT(lanes), flags=["nsw"])
            builder.cbranch(builder.icmp_signed("<=", following, count), turn, done)
            builder.position_at_end(turn)
            self.run(body, dict(names))
            builder.store(following, index)
            builder.branch(test)
            builder.position_at_end(done)
            self._lanes = 1
            for (kind, target), running in self._running.items():
                place = builder.bitcast(names[target].first, _REDUCTIONS[kind].as_pointer())
                total = self._fold(kind, builder.load(running))
                builder.store(self._combine(kind, builder.load(place), total), place)

    def _accumulate(self, kind: str, target: str, value: Any) -> None:
        builder, running = self.builder, self._running[kind, target]
        if kind == "keep_greatest":
            whole = builder.bitcast(self._as(value, _FLOAT), self._type(_INT))
            value = builder.and_(whole, self._constant(_SIZE_BITS, _INT))
        value = self._as(value, _REDUCTIONS[kind])
        builder.store(self._combine(kind, builder.load(running), value), running)

    def _combine(self, kind: str, left: Any, right: Any) -> Any:
        builder = self.builder
        if kind == "keep_greatest":
            return builder.select(builder.icmp_signed(">", left, right), left, right)
        return builder.fadd(left, right) if kind == "keep_sum" else builder.or_(left, right)

    def _fold(self, kind: str, value: Any) -> Any:
        """Combine a vector's lanes, half with half."""
        if not isinstance(value.type, ir.VectorType):
            return value
        if (count := value.type.count) == 1:
            return self.builder.extract_element(value, _LANE(0))
        orders = (ir.VectorType(_LANE, count // 2)([*range(k, count, 2)]) for k in (0, 1))
        halves = (self.builder.shuffle_vector(value, value, order) for order in orders)
        return self._fold(kind, self._combine(kind, *halves))

    def _value(self, node: ast.expr, names: Names) -> Any:
        builder = self.builder
        match node:
            case ast.Constant(int() | float() as number):
                return self._constant(number)
            case ast.Attribute(ast.Name("math"), name):
                return self._constant(getattr(math, name))
            case ast.Name(name) if name in names:
                return self._spread(names[name])
            case ast.Name(name):
                return self._constant(getattr(elementary, name))
            case ast.Subscript():
                place, item = self._place(node, names)
                loaded = builder.load(place, align=1)
                return builder.uitofp(loaded, self._type(_FLOAT)) if item == _BYTE else loaded
            case ast.UnaryOp(ast.USub(), operand):
                value = self._value(operand, names)
                return builder.fneg(value) if _item(value) == _FLOAT else builder.neg(value)
            case ast.BinOp(left, op, right):
                pair = self._alike(names, left, right, floats=isinstance(op, ast.Div))
                if _item(pair[0]) == _FLOAT:
                    return getattr(builder, _ON_FLOATS[type(op)])(*pair, flags=_RELAXED)
                return getattr(builder, _ON_INTEGERS[type(op)])(*pair)
            case ast.Compare(left, [op], [right]):
                test, pair = _TESTS[type(op)], self._alike(names, left, right)
                if _item(pair[0]) != _FLOAT:
                    return builder.icmp_signed(test, *pair)
                # As in Python, only != holds for NaN.
                compare = builder.fcmp_unordered if test == "!=" else builder.fcmp_ordered
                return compare(test, *pair)
            case ast.IfExp(condition, true, false):
                return builder.select(
                    self._value(condition, names), *self._alike(names, true, false)
                )
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, [self._value(each, names) for each in arguments])
        raise NotImplementedError(ast.unparse(node))

    def _call(self, name: str, values: list[Any]) -> Any:
        builder = self.builder
        if name in _POINTERS:
            start = builder.inttoptr(values[0], _POINTERS[name].as_pointer())
            return _Pointer(builder.gep(start, values[1:]), _POINTERS[name])
        if name in ("bits", "from_bits"):
            return builder.bitcast(values[0], self._type(_INT if name == "bits" else _FLOAT))
        values = [self._as(each, _FLOAT) for each in values]
        if definition := _inlined().get(name):
            arguments = (each.arg for each in definition.args.args)
            return self.run(definition.body, dict(zip(arguments, values, strict=True)))
        if name in _INTRINSICS:
            suffix = f"v{self._lanes}f64" if self._lanes > 1 else "f64"
            return self._external(f"llvm.{_INTRINSICS[name]}.{suffix}", values)
        return self._lane_by_lane(lambda each: self._external(name, each), values)

    def _external(self, name: str, values: list[Any]) -> Any:
        module, kind = self.builder.module, values[0].type
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind] * len(values)), name)
        return self.builder.call(module.globals[name], values, attrs=("readnone", "nounwind"))

    def _lane_by_lane(self, function: Callable[[list[Any]], Any], values: list[Any]) -> Any:
        if self._lanes == 1:
            return function(values)
        result = values[0]
        for lane in map(_LANE, range(self._lanes)):
            one = function([self.builder.extract_element(each, lane) for each in values])
            result = self.builder.insert_element(result, one, lane)
        return result

    def _place(self, node: ast.Subscript, names: Names) -> tuple[Any, Any]:
        first, item = self._value(node.value, names)
        if isinstance(node.slice, ast.Name) and node.slice.id == "i":
            place = self.builder.gep(first, [self._index])
            return self.builder.bitcast(place, self._type(item).as_pointer()), item
        assert self._lanes == 1, ast.unparse(node)
        return self.builder.gep(first, [self._value(node.slice, names)]), item

    def _alike(self, names: Names, *nodes: ast.expr, floats: bool = False) -> list[Any]:
        """The values, as floats if any is one."""
        values = [self._value(each, names) for each in nodes]
        floats = floats or any(_item(each) == _FLOAT for each in values)
        return [self._as(each, _FLOAT) for each in values] if floats else values

    def _as(self, value: Any, item: Any) -> Any:
        if _item(value) == _BOOL:
            value = self.builder.zext(value, self._type(_INT))
        return value if _item(value) == item else self.builder.sitofp(value, self._type(item))

    def _spread(self, value: Any) -> Any:
        if self._lanes == 1 or isinstance(value, _Pointer) or _item(value) is not value.type:
            return value
        one = self.builder.insert_element(self._type(value.type)(ir.Undefined), value, _LANE(0))
        return self.builder.shuffle_vector(one, one, self._type(_LANE)(None))

    def _constant(self, number: float, item: Any = None) -> Any:
        one = (item or (_INT if isinstance(number, int) else _FLOAT))(number)
        return self._type(one.type)([one] * self._lanes) if self._lanes > 1 else one

    def _type(self, item: Any) -> Any:
        return ir.VectorType(item, self._lanes) if self._lanes > 1 else item
