"""Markdown tables, printed a row at a time."""


def table(*columns: str) -> None:
    """Start a table with these headings."""
    print(f"\n| {' | '.join(columns)} |")
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    """Print a row. Floating-point numbers get three digits."""
    texts = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells]
    print(f"| {' | '.join(texts)} |", flush=True)


def grid_name(dim: int, points: int) -> str:
    """The size of a grid with `points` along each side, such as 255²."""
    exponent = {1: "", 2: "²", 3: "³"}[dim]
    return f"{points}{exponent}"
