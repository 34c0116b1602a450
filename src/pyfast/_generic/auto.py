"""What ``method="auto"`` runs."""

from pyfast._generic.methods import Candidates
from pyfast._generic.session import Session
from pyfast.accelerators import Anderson, Restart


def run_tuned(session: Session, candidates: Candidates, form: str) -> None:
    """Choose a method from what the functions offer, and run it."""
    if form == "auto" and candidates.find("admm") is None and candidates.find("forward_backward"):
        session.drive("forward_backward", candidates.require("forward_backward"), Restart())
    else:
        session.drive("admm", candidates.require("admm", form), Anderson())
