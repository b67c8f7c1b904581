"""What a folder of results holds, so that finished work is not done again. See docs/archives.md."""

import hashlib
import os
from functools import cache
from importlib import metadata
from pathlib import Path

import msgspec
from msgspec.structs import replace

from monitor.archive.job import Job, Outcome
from monitor.archive.stamps import Stamp, input_files, restamp
from monitor.server_settings import ServerSettings
from sinks.jsonl import file_stem, make_folder
from sinks.summary_table import Row, is_summary, summary_csv
from streams.samples import InputError
from streams.text import printable

RECEIPT_VERSION = 1
FOLDER, SUMMARY = ".cardiostream", "summary.csv"


class Recipe(msgspec.Struct, frozen=True):
    """Everything but the input that a result depends on. `code` and `settings` are digests."""

    release: str
    code: str
    settings: str
    kinds: list[str]
    formats: list[str]


class Receipt(msgspec.Struct, frozen=True):
    """One finished recording. `outputs` go by their names in the folder."""

    v: int
    bed: str
    input: str
    recipe: Recipe
    inputs: list[Stamp]
    outputs: dict[str, Stamp]
    text: str
    figures: Row


class Results:
    """A folder's receipts and its summary table. Only the command's own process writes them."""

    def __init__(self, folder: Path) -> None:
        self.summary_path = folder / SUMMARY
        if self.summary_path.exists() and not is_summary(self.summary_path):
            raise InputError(
                f"{self.summary_path} is not a summary of ours: move it, or choose another --out"
            )
        make_folder(folder)
        make_folder(folder / FOLDER)
        self._folder = folder

    def finished(self, job: Job) -> Outcome | None:
        """The earlier outcome, if doing the job again would give the same."""
        receipt = self._read(self._path(job.bed))
        if receipt is None or (receipt.bed, receipt.recipe) != (job.bed, _recipe(job)):
            return None
        inputs, outputs = restamp(input_files(job.path), receipt.inputs), self._outputs(receipt)
        if not (inputs and outputs):
            return None
        outcome = Outcome(receipt.text, receipt.figures, inputs, outputs)
        if (inputs, outputs, printable(str(job.path))) != (receipt.inputs, receipt.outputs, receipt.input):
            self.note(job, outcome)
        return outcome

    def note(self, job: Job, outcome: Outcome) -> None:
        """Raises `FileNotFoundError` if the job's files are not here."""
        for name in outcome.outputs:
            (self._folder / name).stat()
        receipt = Receipt(
            v=RECEIPT_VERSION,
            bed=job.bed,
            input=printable(str(job.path)),
            recipe=_recipe(job),
            inputs=outcome.inputs,
            outputs=outcome.outputs,
            text=outcome.text,
            figures=outcome.figures,
        )
        self._write(self._path(job.bed), msgspec.json.encode(receipt))

    def write_summary(self, rows: list[Row]) -> None:
        """These rows, and then those of the folder's other finished recordings."""
        ours = {self._path(str(row["bed"])) for row in rows}
        paths = sorted(set((self._folder / FOLDER).glob("*.json")) - ours)
        others = [
            {"bed": it.bed, "input": it.input, "status": "ok", **it.figures}
            for it in filter(None, map(self._read, paths))
            if self._outputs(it)
        ]
        self._write(self.summary_path, summary_csv([*rows, *others]))

    def _path(self, bed: str) -> Path:
        return self._folder / FOLDER / f"{file_stem(bed)}.json"

    def _read(self, path: Path) -> Receipt | None:
        """None for one that is missing, damaged or of another version."""
        try:
            receipt = msgspec.json.decode(path.read_bytes(), type=Receipt)
        except (OSError, ValueError, msgspec.DecodeError):
            return None
        return receipt if receipt.v == RECEIPT_VERSION else None

    def _outputs(self, receipt: Receipt) -> dict[str, Stamp]:
        """Empty if one is gone or has changed."""
        stamps = restamp([self._folder / name for name in receipt.outputs], list(receipt.outputs.values()))
        return dict(zip(receipt.outputs, stamps, strict=True)) if stamps else {}

    def _write(self, path: Path, content: bytes) -> None:
        # Named by process, because several commands may share a folder.
        draft = self._folder / FOLDER / f"{os.getpid()}.draft"
        draft.write_bytes(content)
        draft.replace(path)


@cache
def release() -> str:
    return metadata.version("cardiostream")


@cache
def _code_digest() -> str:
    """A checkout's code changes while its version does not."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("monitor", "online", "sinks", "streams"):
        for path in sorted((root / package).rglob("[!.]*")):
            if "__pycache__" not in path.parts and path.is_file():
                digest.update(path.read_bytes())
    return digest.hexdigest()


def _recipe(job: Job) -> Recipe:
    settings = msgspec.msgpack.encode((replace(job.settings, server=ServerSettings()), job.options))
    digest = hashlib.sha256(settings).hexdigest()
    return Recipe(release(), _code_digest(), digest, sorted(set(job.kinds)), sorted(set(job.formats)))
