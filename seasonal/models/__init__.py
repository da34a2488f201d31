"""The built-in models. Each is a plain `Model` declaration, with no private shortcut."""

from .density import density
from .endemic import endemic
from .field import field
from .lifecycle import lifecycle
from .migration import migration
from .thermal import thermal

__all__ = ["density", "endemic", "field", "lifecycle", "migration", "thermal"]
