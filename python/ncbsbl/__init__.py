"""Direction and non-circular phase estimation for antenna arrays."""

from ._array import Array, uca, ula, ura
from ._checks import EstimationWarning

__all__ = ["Array", "EstimationWarning", "uca", "ula", "ura"]
