"""`deblur compare`: the paper's experiment."""

import argparse
from pathlib import Path
from typing import Any

from deblur.cli import arguments
from deblur.cli.messages import warn
from deblur.limits import Limits
from deblur.options.solver import PAPERS_METHODS
from deblur.options.typed import typed_choice


def register(commands: Any) -> None:
    summary = "blur a picture and compare the paper's solvers on it (Table 3)"
    parser = commands.add_parser("compare", help=summary, description=summary)
    parser.set_defaults(run=run)
    add = parser.add_argument
    add(
        "--noise",
        type=arguments.non_negative,
        nargs="+",
        default=[0.02],
        help="standard deviations of the noise, with white at 1 (default: 0.02)",
    )
    add("--image", type=Path, help="the sharp picture (default: scikit-image's CC0 cameraman)")
    add("--seed", type=arguments.whole, default=0, help="seed of the noise (default: 0)")
    add(
        "--solvers",
        nargs="+",
        type=str.lower,
        choices=[*PAPERS_METHODS, "pg", "fista", "restore"],
        help=f"default: {' '.join(PAPERS_METHODS)}, and with --blur 2d also restore",
    )
    add(
        "--blur",
        type=typed_choice,
        choices=["1d", "2d"],
        default="1d",
        help="1d: along the stacked columns, as in Table 3 (default); 2d: a square Gaussian",
    )
    add("--sigma", type=arguments.positive, default=4.0, help="the blur's width (default: 4)")
    add("--size", type=arguments.count, default=9, help="the blur's taps a side (default: 9)")
    add(
        "--weight",
        type=arguments.positive,
        help="the penalty's weights, as a share of max |A'b| (default: 5e-4 for 1d, 1e-4 for 2d)",
    )
    add(
        "--step-rule",
        type=typed_choice,
        choices=["fixed", "bb"],
        default="fixed",
        help="fixed: 0.95 / L (default); bb: Barzilai-Borwein, as in the paper",
    )
    add(
        "--damping",
        type=arguments.positive,
        help="sigma, the Newton methods' regularisation (default: tuned for each; 0.2 for pgssn0)",
    )
    add(
        "--tolerance",
        type=arguments.positive,
        default=1e-4,
        help="stop at this residual (default: 1e-4)",
    )
    add("--out", type=Path, default=Path("outputs"), help="folder for results (default: outputs)")
    arguments.add_options(parser, "max_pixels")


def run(options: argparse.Namespace) -> int:
    from rich.console import Console

    from deblur.cli.table import results_table
    from deblur.experiment import paper, report
    from deblur.experiment.pictures import load_sharp
    from deblur.experiment.runs import run_solver
    from deblur.experiment.settings import SolverSettings
    from deblur.experiment.trial import Setup, make_trial

    setup = Setup(options.blur, options.sigma, options.size, options.weight)
    settings = SolverSettings(options.step_rule, options.damping, options.tolerance)
    default = [*PAPERS_METHODS] + ["restore"] * (options.blur == "2d")
    solvers = list(dict.fromkeys(options.solvers or default))
    if "restore" in solvers and options.blur != "2d":
        raise ValueError("--solvers restore needs --blur 2d")
    sharp = load_sharp(options.image, Limits(options.max_pixels))
    trials = [make_trial(sharp, setup, n, options.seed) for n in dict.fromkeys(options.noise)]
    report.prepare(options.out, trials, options.image)
    if options.damping and not set(solvers) & set(PAPERS_METHODS):
        warn("--damping has no effect, since none of these solvers takes a Newton step")

    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.print(f"Blur: {setup.describe()}")
    runs = []
    for trial in trials:
        for solver in solvers:
            label = f"{paper.label(solver)} at noise {trial.noise:g}"
            with console.status(f"{label}: compiling") as status:

                def show(step: Any, label: str = label, status: Any = status) -> None:
                    status.update(f"{label}: residual {step.residual:.1e}, {step.seconds:.1f} s")

                runs.append(outcome := run_solver(trial, solver, show, settings))
            console.print(f"{label}: {outcome.psnr:.2f} dB in {outcome.time:.2f} s")
            if not outcome.converged:
                warn(f"{label} did not converge: the residual is {outcome.residual:.1e}")
    with_paper = paper.applies(sharp, setup)
    console.print(results_table(runs, with_paper), soft_wrap=False)
    if with_paper:
        console.print("The paper's times are from MATLAB on other hardware.")
    report.save(options.out, runs, settings.tolerance, options.image)
    console.print(f"Results and pictures are in {options.out}")
    return 0
