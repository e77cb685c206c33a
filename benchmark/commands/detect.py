"""`mtsad detect`."""

import argparse
from itertools import combinations
from pathlib import Path

from mtsad.benchmark.commands.fit import print_warning
from mtsad.benchmark.commands.read_options import add_read_options, read_options
from mtsad.benchmark.errors import UsageError


def add_parser(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "score a file or a live stream with a saved detector"
    parser = commands.add_parser("detect", help=summary, description=f"{summary.capitalize()}.")
    add = parser.add_argument
    add("detector", metavar="DIR", type=_path, help="made by `mtsad fit` or `mtsad export`")
    add("source", metavar="FILE", help="a table, or - for CSV on standard input")
    add("--out", metavar="FILE", type=_path, help="the rows, as CSV (default: standard output)")
    add("--plot", metavar="PNG", type=_path, help="draw the scores and alarm events")
    add("--state", metavar="FILE", type=_path, help="go on from this file, and keep it current")
    add("--plugin", metavar="FILE.py", help="the code of a detector that was fitted with a plug-in")
    add("--device", default="cpu", help="cpu (default), cuda or cuda:N")
    add_read_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from mtsad.benchmark.detector.making.fitting import chosen_device
    from mtsad.benchmark.detector.saving.folder import read_folder
    from mtsad.benchmark.detector.shell.detecting import Detection
    from mtsad.benchmark.job import process_setup
    from mtsad.datamodules.tables.later import Notes

    _check_paths(arguments)
    options, notes = read_options(arguments), Notes(print_warning)
    process_setup.tune_process()
    device = chosen_device(arguments.device)
    fitted, _ = read_folder(arguments.detector, arguments.plugin, device, notes)
    detection = Detection(fitted, notes, options, arguments.out, arguments.plot, arguments.state)
    detection.run(arguments.source)
    return 0


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _check_paths(arguments: argparse.Namespace) -> None:
    if str(arguments.out) == "-":
        arguments.out = None
    written = {f"--{name}": getattr(arguments, name) for name in ("out", "plot", "state")}
    paths = {name: path.resolve() for name, path in written.items() if path is not None}
    for name, path in paths.items():
        if path.is_dir():
            raise UsageError(f"{name} {written[name]} is a folder. Name a file.")
    paths["the input"] = _path(arguments.source).resolve()
    paths["the detector"] = (arguments.detector / "detector.json").resolve()
    for one, other in combinations(paths, 2):
        if paths[one] == paths[other] and one in written:
            raise UsageError(f"{one} would overwrite {other}, {paths[one]}. Name another file.")
