"""The audit: could the experiment, and not the process, have made this equation?"""

from .causes import checked_trust
from .findings import with_audit
from .verdicts import audit, unaudited

__all__ = ["audit", "checked_trust", "unaudited", "with_audit"]
