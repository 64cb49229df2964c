"""The files that a solve is asked for: refused before it starts, or written when it ends."""

import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import rdvopt
from rdvopt.core.errors import InputError
from rdvopt.core.files import require_writable

if TYPE_CHECKING:
    from rdvopt.core.model import Model
    from rdvopt.core.result import Result


class Outputs(NamedTuple):
    out: Path | None
    plot: Path | None
    oem: Path | None = None
    csv: Path | None = None

    def load(self, scenario: Path, solver: str) -> "Model":
        """The scenario's model, if these files can be written for it and destroy no input."""
        from rdvopt.core.fields import within

        wanted = {option: path for option, path in self._asdict().items() if path}
        for path in wanted.values():
            require_writable(path)
        if self.plot:
            from rdvopt.plots.style import require_figure_path

            require_figure_path(self.plot)
        named: list[Path] = []
        gc.disable()  # loading is mostly imports, whose objects live to the end
        try:
            with within(files=named):
                model = rdvopt.load(scenario)
        finally:
            gc.freeze()
            gc.enable()
        taken = {path.resolve(): "a file that the scenario reads" for path in named}
        taken[scenario.resolve()] = "the scenario"
        if solver.lower().endswith(".toml"):
            taken[Path(solver).resolve()] = "the solver file"
        for option, path in wanted.items():
            if path.resolve() in taken and not path.is_char_device():
                raise InputError(f"--{option} {path} would overwrite {taken[path.resolve()]}")
            taken[path.resolve()] = f"the file of --{option}"
        self._require_possible(model)
        return model

    def _require_possible(self, model: "Model") -> None:
        if self.plot or self.csv:
            from rdvopt.mission.answer import as_mission

            as_mission(model, "picture" if self.plot else "CSV file")
        if self.oem:
            from rdvopt.export.ephemeris import require_oem

            require_oem(model)

    def export(self, result: "Result") -> None:
        """All but the result file, which a solve with no answer writes too."""
        if self.csv:
            rdvopt.write_csv(result, self.csv)
        if self.plot:
            from rdvopt.plots import save_figure

            save_figure(rdvopt.plot(result), self.plot)
        if self.oem and (written := rdvopt.write_oem(result, self.oem)) != [self.oem]:
            print(f"One OEM for each vehicle: {', '.join(map(str, written))}", file=sys.stderr)
