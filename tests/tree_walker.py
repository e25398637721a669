"""The payoff language by a walk over its tree, on one path. It shares no code with pathprice."""

import ast
import operator

import numpy as np

OPERATORS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.Pow: operator.pow, ast.USub: operator.neg},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Not: np.logical_not},
}
FUNCTIONS = {
    "min": lambda *a: np.min(a[0]) if len(a) == 1 else np.min(np.broadcast_arrays(*a), axis=0),
    "max": lambda *a: np.max(a[0]) if len(a) == 1 else np.max(np.broadcast_arrays(*a), axis=0),
    **{"sum": np.sum, "mean": np.mean, "any": np.any, "all": np.all, "sorted": np.sort},
    **{"where": np.where, "abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt},
}


class StoppedError(Exception):
    pass


def payments_on(script, prices_at):
    """Lists (time, amount) for a script whose schedules are counts or lists of years."""
    expiry, runs, paid = script["expiry"], [], []
    for order, event in enumerate(script["events"]):
        at = [expiry] if event["at"] == "expiry" else event["at"]
        times = [expiry * (k / at) for k in range(1, at + 1)] if isinstance(at, int) else at
        text = event["do"] if isinstance(event["do"], str) else "\n".join(event["do"])
        body = ast.parse(text).body
        runs += [(round(t, 9), order, t, i, len(times), body) for i, t in enumerate(times)]
    terms, state = (
        {n: np.array(v, float) for n, v in script.get(k, {}).items()} for k in ("terms", "state")
    )
    for _, _, t, i, n, body in sorted(runs, key=lambda run: run[:2]):
        names = terms | state | {"S": prices_at(t), "t": t, "i": i, "n": n}
        try:
            run(body, names, paid)
        except StoppedError:
            break
        state = {name: names[name] + 0 * first for name, first in state.items()}
    return paid


def run(body, names, paid):
    for node in body:
        match node:
            case ast.Assign([target], value):
                assign(target, walk(value, names), names)
            case ast.AugAssign(target, op, value):
                assign(target, OPERATORS[type(op)](walk(target, names), walk(value, names)), names)
            case ast.If(test, yes, no):
                run(yes if walk(test, names) else no, names, paid)
            case ast.For(name, ast.Call(_, [count]), inner):
                for place in range(int(walk(count, names))):
                    names[name.id] = place
                    run(inner, names, paid)
            case ast.Expr(ast.Call(ast.Name("stop"))):
                raise StoppedError
            case ast.Expr(ast.Call(ast.Name("pay"), [amount], at)):
                paid.append(
                    (
                        float(walk(at[0].value, names) if at else names["t"]),
                        float(walk(amount, names)),
                    )
                )
            case _:
                raise NotImplementedError(ast.dump(node))


def assign(target, value, names):
    if isinstance(target, ast.Name):
        names[target.id] = value
    else:
        vector = names[target.value.id] = names[target.value.id].copy()
        vector[int(walk(target.slice, names))] = value


def walk(node, names):
    return 1.0 * np.asarray(_value(node, names))


def _value(node, names):
    match node:
        case ast.Constant(number):
            return number
        case ast.Name(name):
            return names[name]
        case ast.UnaryOp(op, operand):
            return OPERATORS[type(op)](walk(operand, names))
        case ast.BinOp(left, op, right):
            return OPERATORS[type(op)](walk(left, names), walk(right, names))
        case ast.Compare(left, ops, others):
            values = [walk(part, names) for part in (left, *others)]
            flags = [OPERATORS[type(op)](*values[k : k + 2]) for k, op in enumerate(ops)]
            return np.all(np.broadcast_arrays(*flags), axis=0)
        case ast.BoolOp(op, [first, second]):
            value = walk(first, names)
            return walk(second, names) if bool(value) == isinstance(op, ast.And) else value
        case ast.IfExp(test, yes, no):
            return walk(yes if walk(test, names) else no, names)
        case ast.Subscript(vector, index):
            return walk(vector, names)[int(walk(index, names))]
        case ast.Call(ast.Name(name), arguments):
            return FUNCTIONS[name](*(walk(argument, names) for argument in arguments))
    raise NotImplementedError(ast.dump(node))
