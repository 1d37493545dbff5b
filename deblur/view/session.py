"""What one server holds: a picture, a PSF file and the last saved result."""

import secrets
from pathlib import Path, PurePath
from typing import Any

from deblur.errors import EXPECTED, describe
from deblur.files import formats
from deblur.files.psf.storage import read_psf_channels
from deblur.limits import Limits
from deblur.options.files import Options
from deblur.pipeline.batch import restore_files
from deblur.pipeline.destinations import check_source
from deblur.view import findings
from deblur.view.choices import Choices
from deblur.view.document import Document
from deblur.view.jobs import Job, Json
from deblur.view.uploads import NamedFile


def _naming(file: NamedFile, error: BaseException) -> ValueError:
    line = file.reword(describe(error))
    return ValueError(line if line.startswith(file.name) else f"{file.name}: {line}")


class Session:
    def __init__(self, folder: Path, options: Options) -> None:
        self.folder, self._options = folder, options
        self.document: Document | None = None
        self._psf_file: NamedFile | None = None
        self._saved: NamedFile | None = None

    def reword(self, line: str) -> str:
        """Call each file in a message what the user calls it."""
        for file in self.document and self.document.file, self._psf_file, self._saved:
            line = file.reword(line) if file else line
        return line

    def current(self, name: object) -> Document:
        """Return the open picture, if it is the one that the page shows."""
        if self.document is None or self.document.id != name:
            raise ValueError("another picture has been opened since; reload this page")
        return self.document

    def choices(self, sent: dict[str, Any]) -> tuple[Document, Choices]:
        document = self.current(sent.get("picture"))
        return document, Choices.parse(sent, self._options, document.file, self._psf_file)

    def read(self, file: NamedFile) -> Document:
        try:
            check_source(file.path)
            return Document(file, self._options)
        except EXPECTED as error:
            raise _naming(file, error) from error

    def holds(self, file: NamedFile) -> bool:
        return file in (self._psf_file, self.document and self.document.file)

    def open(self, file: NamedFile, job: Job) -> Json:
        """Replace the picture. A bad file leaves the old one open."""
        document = self.read(file)
        job.checkpoint()
        old, self.document = self.document, document
        if old is not None:
            old.file.discard()
        return document.describe()

    def open_psf(self, file: NamedFile, job: Job) -> Json:
        try:
            read_psf_channels(file.path, Limits(side=self._options.max_psf_size))
        except EXPECTED as error:
            raise _naming(file, error) from error
        job.checkpoint()
        old, self._psf_file = self._psf_file, file
        if old is not None:
            old.discard()
        return {"id": file.path.name, "name": file.name}

    def blur(self, document: Document, choices: Choices, job: Job) -> Json:
        chosen, said = document.blur(choices.options, job)
        notes, warnings = (
            list(map(self.reword, document.lines(findings.besides_estimates(chosen, lines))))
            for lines in (said.notes, said.warnings)
        )
        return {"psfs": findings.describe_psfs(chosen), "notes": notes, "warnings": warnings}

    def save(self, document: Document, choices: Choices, job: Job) -> Json:
        """Run the command itself on the file, so that the bytes are its bytes."""
        document.check_unchanged()
        if self._saved is not None:
            self._saved.discard()
        name = choices.result_name()
        extension = formats.split_name(PurePath(name))[1]
        self._saved = saved = NamedFile(
            self.folder / (secrets.token_hex(8) + extension), name, True
        )
        restore_files([document.file.path], str(saved.path), choices.options, job)
        of_result = [line for line in job.warnings if line.startswith(str(saved.path))]
        warnings = [self.reword(line.removeprefix(f"{saved.path}: ")) for line in of_result]
        return {"id": saved.path.name, "name": name, "warnings": warnings}

    def saved(self, name: str) -> NamedFile:
        if self._saved is None or self._saved.path.name != name or not self._saved.path.exists():
            raise ValueError("that result has been replaced; save again")
        return self._saved
