"""The built-in models. Each is a plain `Model` declaration, with no private shortcut."""

from .thermal import thermal

__all__ = ["thermal"]
