"""What was released keeps working: its names, its flags and the result files that it wrote."""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import rdvopt
from rdvopt.cli import app
from rdvopt.core.result_format import leaves
from rdvopt.io.text import read_text

RELEASED = Path(__file__).parent / "released"
RELEASES = ["aa04cc2", "96b4094"]
RESULTS = sorted(str(file.relative_to(RELEASED)) for file in RELEASED.glob("*/*.json*"))
#: That release made each interval of thrust accurate, and never flew the leg in one piece.
WRONG = "aa04cc2/earth-mars-low-thrust.json.gz"
pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
ITEM = re.compile(r"(rdvopt(?:\.(?:astro|solvers|testing)(?=\.))?)\.(\w+)(?:\.(\w+)|\((.*)\))?")


def fields_of(cls):
    if dataclasses.is_dataclass(cls):
        return cls.__dataclass_fields__
    return getattr(cls, "model_fields", None) or cls._fields


def is_offered(item):
    module, name, field, argument = ITEM.fullmatch(item).groups()
    if name not in import_module(module).__all__:
        return False
    thing = getattr(import_module(module), name)
    if argument:
        key, _, place = argument.partition(" at ")
        parameters = list(inspect.signature(thing).parameters)
        return key in parameters and (not place or parameters.index(key) == int(place))
    return field is None or field in fields_of(thing)


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_field_and_argument_is_still_there(release):
    items = (RELEASED / release / "surface.txt").read_text().splitlines()
    assert len(items) > 300
    assert [item for item in items if not is_offered(item)] == []


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_is_still_there(release):
    offered = {
        f"{name} {flag}"
        for name, command in typer.main.get_command(app).commands.items()
        for flag in ["--help", *(flag for option in command.params for flag in option.opts)]
    }
    released = set((RELEASED / release / "flags.txt").read_text().splitlines())
    # That one stands only in the text of the help, which mentions it as a flag of `solve`.
    assert released - offered <= {"check --out"}


def failures(result):
    return {check.name: check.value for check in rdvopt.check(result) if not check.passed}


def written(name):
    return json.loads(read_text(RELEASED / name))


def opened(saved, folder):
    (folder / "result.json").write_text(json.dumps(saved))
    return rdvopt.load_result(folder / "result.json")


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    saved, result = written(name), rdvopt.load_result(RELEASED / name)
    again = result.to_dict()
    assert (saved.pop("format"), again["format"]) == (1, 2)
    assert dict(leaves(again)).items() >= dict(leaves(saved)).items()
    assert saved["status"] in str(result)


@pytest.mark.parametrize("name", sorted(set(RESULTS) - {WRONG}))
def test_a_result_passes_its_check_and_still_does_in_todays_format(name, tmp_path):
    result = rdvopt.load_result(RELEASED / name)
    assert failures(result) == failures(opened(result.to_dict(), tmp_path)) == {}


@pytest.mark.parametrize("claims", [{}, {"found_by": "shooting"}, {"versions": {}}])
def test_a_result_that_was_wrong_fails_with_its_miss_whatever_its_age(claims, tmp_path):
    miss = failures(opened(written(WRONG) | claims, tmp_path))["position miss"]
    assert miss == pytest.approx(2562, abs=1)  # as scipy's DOP853 flies it


def test_format_1_is_two_body_where_it_does_not_say(tmp_path):
    saved = written("96b4094/geo-servicing.json.gz")
    assert "epoch" in saved["scenario"] and "dynamics" not in saved["scenario"]
    assert opened(saved, tmp_path).to_dict()["scenario"]["dynamics"] == "two-body"
    with pytest.raises(rdvopt.InputError, match=r"scenario\.dynamics' is missing"):
        opened(saved | {"format": 2}, tmp_path)


def test_an_intercept_of_format_1_minimises_the_energy_unless_it_maximises(tmp_path):
    saved = written("aa04cc2/intercept.json")
    craft = {"mass": "1000 kg", "isp": "300 s"}
    both = saved["scenario"] | {"maximize": "delivered-mass", "spacecraft": craft}
    assert opened(saved | {"scenario": both}, tmp_path).model.objective_unit == "kg"
    del saved["scenario"]["minimize"]
    result = opened(saved, tmp_path)
    assert result.to_dict()["scenario"]["minimize"] == "energy" and not failures(result)
