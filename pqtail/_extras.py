"""Optional dependencies, loaded when they are first needed."""

from importlib import import_module


def require(module: str, *, extra: str) -> None:
    """Import ``module``, or raise an ``ImportError`` that says how to install it."""
    try:
        import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which could not be imported ({error}); "
            f"install pqtail with its '{extra}' extra, or run: pip install {package}",
            name=package,
        ) from error
