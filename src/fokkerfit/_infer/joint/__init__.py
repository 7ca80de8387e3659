"""One fit to several conditions, by any exact method: the sum of each condition's own criterion is minimised."""

from .estimate import fit
from .profile import profile

__all__ = ["fit", "profile"]
