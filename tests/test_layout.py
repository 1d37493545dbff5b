"""Imports point one way, and what was released stays where it was."""

import ast
import inspect
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from helpers import ROOT

import deblur

# A part may import itself and the levels below it, but not the others on its own level.
LEVELS = [
    ["__main__"],
    ["cli"],
    ["view"],
    ["experiment"],
    ["pipeline"],
    ["figures"],
    ["files"],
    ["imaging.restoration"],
    ["imaging.result"],
    ["imaging.tiling", "imaging.estimate"],
    ["imaging.methods"],
    ["imaging.loops"],
    ["imaging.blur"],
    ["imaging.operators", "imaging.data_terms", "imaging.priors"],
    ["imaging.measure", "imaging.interfaces"],
    ["imaging.psf"],
    ["imaging.arrays"],
    ["optim", "options"],
    ["errors", "limits", "_checks", "_jit", "_quiet"],
]
LEVEL = {part: level for level, parts in enumerate(LEVELS) for part in parts}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "deblur").rglob("*.py")
}


def imports(module):
    """Everything that a module imports, also inside functions."""
    path, found = MODULES[module], set()
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{base}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else base for name in names}
    return found


IMPORTS = {module: imports(module) for module in MODULES.keys() - {"deblur", "deblur.imaging"}}


def part_of(module):
    parts = [part for part in LEVEL if f"{module}.".startswith(f"deblur.{part}.")]
    assert parts, f"{module} is in no part: place it in LEVELS and in docs/contributing.md"
    return max(parts, key=len)


def test_imports_point_down():
    upward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for part in [part_of(module)]
        for other in others & MODULES.keys()
        if part_of(other) != part and LEVEL[part_of(other)] <= LEVEL[part]
    ]
    assert upward == []


def test_no_module_is_in_a_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= IMPORTS.keys()


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    classes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_the_command_sees_parsed_arguments():
    assert {part_of(module) for module in IMPORTS if "argparse" in IMPORTS[module]} == {"cli"}


@pytest.mark.parametrize(
    ("name", "positional", "keywords"),
    [
        ("restore", "image psf", "quality noise strength channel_axis workers"),
        ("estimate_psf", "image", "kind max_size channel_axis workers"),
        ("gaussian_psf", "sigma size", ""),
        ("disk_psf", "radius", ""),
        ("motion_psf", "length angle", ""),
        ("PsfEstimate", "psf kind parameters confidence message", ""),
        ("Restoration", "image iterations residual", ""),
        ("Blur", "psf picture_shape border method", ""),
    ],
)
def test_released_names_keep_their_arguments(name, positional, keywords):
    found, leading = list(inspect.signature(getattr(deblur, name)).parameters), positional.split()
    assert name in deblur.__all__
    assert found[: len(leading)] == leading
    assert set(keywords.split()) <= set(found)


def test_blur_is_still_at_its_released_path():
    from deblur.imaging.blur import Blur

    assert Blur is deblur.Blur
