"""Decide where every result goes, and check it, before any work starts."""

from collections.abc import Callable, Sequence
from pathlib import Path

from deblur.errors import EXPECTED
from deblur.files import formats
from deblur.files.atomic import check_folder
from deblur.files.formats.ome_zarr import is_store
from deblur.files.psf.storage import psf_paths
from deblur.files.writing import output_format
from deblur.options.files import Options
from deblur.pipeline import destinations


class Plan:
    """A fault of the whole request is raised, and a fault of one file goes to `fail`.

    `output` is text, because a final slash says that it is a folder.
    """

    def __init__(
        self,
        inputs: Sequence[Path],
        output: str | None,
        options: Options,
        fail: Callable[[Path, Exception], None],
    ) -> None:
        psf_files = [path for source in options.psfs for path in psf_paths(source)]
        sources = destinations.list_inputs(inputs, besides=psf_files)
        self.several = len(inputs) > 1 or destinations.is_folder(inputs[0])
        self.destinations = destinations.Destinations(sources + psf_files, options.overwrite)
        self.outputs: dict[Path, Path] = {}
        """Each file to restore, and where its result goes."""
        self.skipped: dict[Path, Path] = {}
        """Likewise for the files whose results exist already."""
        self._options = options
        given = destinations.resolved(Path(output)) if output else None
        to_folder = bool(output and (self.several or destinations.names_a_folder(output)))
        if given and to_folder:
            check_folder(given)
        if options.figure:
            self._reserve_figure(options.figure)
        if options.residual_map:
            self._reserve_map(options.residual_map)
        if given and not to_folder:
            wanted = dict.fromkeys(sources, given)
        else:
            wanted = {
                path: (given or path.parent) / destinations.default_name(path) for path in sources
            }
        results = {path for source, path in wanted.items() if path != source}
        for source, path in wanted.items():
            if options.skip_existing and source in results:
                continue  # A shell pattern has picked up a result of the interrupted run.
            try:
                self._add(source, path, to_folder)
            except EXPECTED as error:
                fail(source, error)

    def _reserve_figure(self, figure: Path) -> None:
        from deblur.figures.plane import check_figure_name

        if self.several:
            raise ValueError("--figure takes one input, not several")
        check_figure_name(figure)
        self.destinations.reserve(figure, Path("--figure"))

    def _reserve_map(self, path: Path) -> None:
        if self.several:
            raise ValueError("--residual-map takes one input, not several")
        kind = formats.BY_EXTENSION.get(formats.split_name(path)[1].lower())
        if kind is None or kind.name not in ("TIFF", "FITS", "NPY"):
            raise ValueError(f"{path}: a residual map holds floats; use .tif, .fits or .npy")
        output_format(path)
        self.destinations.reserve(path, Path("--residual-map"))

    def _add(self, source: Path, output: Path, make_folder: bool) -> None:
        destinations.check_source(source)
        output_format(output, self._options.dtype)
        self.destinations.reserve(output, source)
        whole = output.is_file() or is_store(output)
        if self._options.skip_existing and whole and not output.samefile(source):
            self.skipped[source] = output
            return
        self.destinations.check(output, make_folder)
        for path in filter(None, (self._options.figure, self._options.residual_map)):
            self.destinations.check(path)
        self.outputs[source] = output
