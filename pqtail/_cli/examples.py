"""The command ``example``, which runs the models that ship with pqtail."""

import argparse
from pathlib import Path

from pqtail._cli import estimates, flags
from pqtail._cli.output import Status, add_output_flags, say, write_data
from pqtail._errors import ModelError
from pqtail._model.checks import brief, suggestion
from pqtail._results import render


def add_commands(commands: flags.Commands) -> None:
    """Add the command."""
    parser = flags.add_command(
        commands, "example", run_example, "estimate the 0.999 and 0.99999 quantiles of an example"
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="without it, list the examples")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--show", action="store_true", help="print the model file instead")
    instead.add_argument("--copy", metavar="FOLDER", help="copy every example to a new folder")
    flags.add_run_flags(parser, exact=True)
    add_output_flags(parser, "the tail curves")
    parser.set_defaults(p=[0.999, 0.99999], classes=None)


def folder() -> Path:
    """Where the examples are: inside an installed package, and beside that of a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_examples"
    return installed if installed.is_dir() else package.parent / "examples"


def run_example(args: argparse.Namespace) -> Status:
    """Run, print, copy or list the examples."""
    models = {path.stem: path for path in sorted(folder().glob("*.toml"))}
    if args.copy is not None:
        import shutil

        if Path(args.copy).exists():
            raise ModelError(f"--copy: {args.copy!r} already exists; name a new folder")
        shutil.copytree(folder(), args.copy, ignore=shutil.ignore_patterns("__pycache__"))
        say(f"copied the examples to {args.copy}")
        return Status.DONE
    if args.name is None:
        print(render.paragraphs(f"{name}: {_opening_comment(p)}" for name, p in models.items()))
        return Status.DONE
    path = models.get(args.name.removesuffix(".toml"))
    if path is None:
        raise ModelError(f"there is no example {brief(args.name)}. {suggestion(args.name, models)}")
    if args.show:
        write_data(path.read_text(encoding="utf-8"))
        return Status.DONE
    args.model = path
    status = estimates.run_quantile(args)
    say(f"to start a model from this one: pqtail example {path.stem} --show > model.toml")
    return status


def _opening_comment(path: Path) -> str:
    comment = path.read_text(encoding="utf-8").partition("\n\n")[0]
    return " ".join(comment.replace("#", "").split())
