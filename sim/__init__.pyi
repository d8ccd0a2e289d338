from .simulation import simulate as simulate
from .truth import Truth as Truth
