"""Count what makes the source hard to read or to extend, for one checkout or for several side by side.

    python benchmarks/structure.py [CHECKOUT ...]

The default is this checkout. Nothing is imported from it, so any commit can be counted.
"""

import argparse
import ast
import io
import re
import tokenize
from collections import Counter
from pathlib import Path

# A file knows a feature if its code, apart from docstrings and comments, has a name or a text that matches.
FEATURES = {
    "--growth": r"(?i)growth",
    "--batch": r"--batch|BatchEffects|Feature\.BATCH|model\.batch\b|['\"]batch['\":]|random_effects|true_times",
    "--condition": r"--condition|\.conditions?\b|\bplate\b|is_joint|by_condition",
}
# The options of the measurement and of the population, for which `Equation` has a part that can be asked instead.
RAW_OPTIONS = {
    *("measure", "background", "measurement_noise", "batch", "outliers", "saturate", "window", "resolution"),
    *("reflect", "absorb", "escape", "periodic", "growth", "sizes", "vary", "states", "rate", "hidden"),
}
CONDITION_OPTIONS = {"condition", "each", "same_start"}
CLASSES = ("Model", "Problem", "Estimate")
VAGUE_NAMES = ("each", "own", "found")


def without_docstrings(text: str) -> tuple[ast.Module, int]:
    """Return the syntax tree less every statement that is only a string, and the lines of text that those held."""
    tree, lines, removed = ast.parse(text), text.splitlines(), 0
    for node in ast.walk(tree):
        body = getattr(node, "body", None)
        for statement in list(body) if isinstance(body, list) else ():
            match statement:
                case ast.Expr(ast.Constant(str())):
                    held = lines[statement.lineno - 1 : statement.end_lineno]
                    removed += sum(bool(line.strip().strip('"')) for line in held)
                    body.remove(statement)
    return tree, removed


def options_read(tree: ast.Module) -> set[str]:
    """Return the attributes that are read from anything called `model` or `base`, as in `problem.model.hidden`."""
    read = set()
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name("model" | "base") | ast.Attribute(attr="model" | "base"), name):
                read.add(name)
    return read


def counts_of(text: str) -> Counter[str]:
    """Return one file's contribution to each count."""
    tree, explanation = without_docstrings(text)
    explanation += sum(token.type == tokenize.COMMENT for token in tokenize.generate_tokens(io.StringIO(text).readline))
    nodes, code, read = list(ast.walk(tree)), ast.unparse(tree), options_read(tree)
    counts = Counter(
        {
            "files": 1,
            "syntax nodes": len(nodes),
            "lines of code": sum(bool(line.strip()) for line in text.splitlines()) - explanation,
            "lines of explanation": explanation,
            **{f"files that know {flag}": int(bool(re.search(words, code))) for flag, words in FEATURES.items()},
            "files that read raw options": int(bool(read & RAW_OPTIONS)),
            "  or those of the conditions": int(bool(read & (RAW_OPTIONS | CONDITION_OPTIONS))),
            "named constants": 0,
            "assignments by :=": sum(isinstance(node, ast.NamedExpr) for node in nodes),
            "variables each, own, found": sum(isinstance(node, ast.Name) and node.id in VAGUE_NAMES for node in nodes),
        }
    )
    for statement in tree.body:
        match statement:
            case ast.Assign([target]) | ast.AnnAssign(target):
                names = [node.id for node in ast.walk(target) if isinstance(node, ast.Name)]
                counts["named constants"] += sum(name.isupper() and len(name) > 1 for name in names)
            case ast.ClassDef(name) if name in CLASSES:
                types = [ast.unparse(field.annotation) for field in statement.body if isinstance(field, ast.AnnAssign)]
                counts[f"fields of {name}"] = len(types)
                counts[f"  of {name}'s, Any"] = types.count("Any")
    return counts


def checkout_counts(checkout: Path) -> dict[str, str]:
    """Return each count of a checkout, as text."""
    files = sorted((checkout / "src" / "fokkerfit").rglob("*.py"))
    if not files:
        raise SystemExit(f"{checkout} has no src/fokkerfit. Name the root of a checkout.")
    total: Counter[str] = Counter()
    for file in files:
        total.update(counts_of(file.read_text(encoding="utf-8")))
    ratio = total["lines of explanation"] / total["lines of code"]
    return {name: f"{count:,}" for name, count in total.items()} | {"explanation per line of code": f"{ratio:.2f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkouts", nargs="*", type=Path, default=[Path(__file__).parents[1]], metavar="CHECKOUT")
    checkouts = parser.parse_args().checkouts
    columns = [checkout_counts(checkout) for checkout in checkouts]
    print(" " * 32, *(f"{checkout.resolve().name:>10}" for checkout in checkouts))
    for name in dict.fromkeys(name for column in columns for name in column):
        print(f"{name:32}", *(f"{column.get(name, '-'):>10}" for column in columns))


if __name__ == "__main__":
    main()
