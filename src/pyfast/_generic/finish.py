from typing import Any


def run_with_finish(solver: Any, phase: Any, posed: Any, explicit: Any) -> None:
    """Run the last phase of "auto"."""
    solver.advance(phase)
