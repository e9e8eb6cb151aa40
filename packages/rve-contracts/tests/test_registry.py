"""The plugin registry, and the commands that plugins add, on made-up distributions."""

import logging
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

import click
import pytest
from click.testing import CliRunner

from rve_contracts import InputError
from rve_contracts.frontend.commands import Commands
from rve_contracts.plugins import Law, Recipe, Selector
from rve_contracts.registry import Registry, is_known
from rve_contracts.study import parse_study

HEADER = """
import logging
import click
from rve_contracts.frontend import progress
from rve_contracts.frontend.commands import Command
from rve_contracts.plugins import Selector, Subcommand, hookimpl
from rve_contracts.registry import Offer
"""
SELECTOR = """
@hookimpl
def register_selectors():
    return [Selector("first", None)]
"""
SOLVER = """
class Solver(Offer):
    hook = "cell_solvers"
    name = "spectral"

@hookimpl
def register_cell_solvers():
    return [Solver()]
"""
COMMAND = """
@click.command(cls={})
def greet():
    "Say hello."
    log = logging.getLogger(__name__ + ".work")
    log.info("hello")
    log.warning("take care")
    with progress.task("Greeting"):
        pass

@hookimpl
def register_commands():
    return [Subcommand("program greet", greet)]
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install plugins, each given as (groups, source), and make their registry the current one."""
    monkeypatch.syspath_prepend(tmp_path)
    names = []

    def make(**plugins):
        for name, (group, source) in plugins.items():
            if source:
                names.append(name)
                (tmp_path / f"{name}.py").write_text(HEADER + source)
            (info := tmp_path / f"{name}-2.5.dist-info").mkdir()
            (info / "METADATA").write_text(f"Name: {name}\nVersion: 2.5\n")
            listed = (f"[{each}]\nplugin = {name}\n" for each in group.split())
            (info / "entry_points.txt").write_text("".join(listed))
        found = Registry(e for name in plugins for e in metadata.distribution(name).entry_points)
        for module in ("registry", "study.sections", "study.document"):
            monkeypatch.setattr(f"rve_contracts.{module}.registry", lambda: found)
        return found

    yield make
    for name in names:
        sys.modules.pop(name, None)


def program(name):
    return Commands(name, commands=[click.Command("own")])


def test_a_plugin_is_loaded_only_when_its_kind_is_asked_for(install):
    found = install(lazy=("equino.selectors", SELECTOR), eager=("equino", SOLVER))
    assert not found.offers("laws")
    assert "eager" in sys.modules
    assert "lazy" not in sys.modules
    assert Selector.installed() == [Selector.named("first", "model.selector")]
    assert found.origin["selectors", "first"] == "lazy"


def test_neither_of_two_rivals_wins(install):
    install(one=("equino", SELECTOR), two=("equino.selectors", SELECTOR))
    assert Selector.installed() == []
    with pytest.raises(InputError, match="key is 'first', which both one and two provide"):
        Selector.named("first", "key")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit(1)", "SystemExit"),
        (SELECTOR.replace("selectors", "laws"), "register_laws cannot return a Selector"),
    ],
)
def test_a_broken_plugin_is_named_and_skipped(install, caplog, source, cause):
    install(broken=("equino", source), sound=("equino", SELECTOR))
    assert Selector.named("first", "key").name == "first"
    assert "The plugin plugin (broken) is broken and skipped" in caplog.text
    assert cause in caplog.text
    with pytest.raises(InputError, match=r"Broken plugins: plugin \(broken\)"):
        Law.named("first", "key")


@pytest.mark.parametrize("fault", ["return 1 / 0", "del Solver.name; return [Solver()]"])
def test_a_plugin_that_fails_half_way_offers_nothing(install, caplog, fault):
    solver = SOLVER.replace("return [Solver()]", fault)
    found = install(half=("equino.selectors equino.cell_solvers", SELECTOR + solver))
    assert not found.offers("selectors")
    assert not found.offers("cell_solvers")
    assert caplog.text.count("is broken and skipped") == 1


def test_an_unknown_hook_is_named_and_costs_no_other_offer(install, caplog):
    install(typo=("equino", SELECTOR + SOLVER.replace("cell_solvers(", "cell_solver(")))
    assert Selector.named("first", "key").name == "first"
    assert "is ignored. Did you mean 'register_cell_solvers'?" in caplog.text


@pytest.mark.parametrize("first", ["selectors", "cell_solvers"])
def test_the_offers_follow_from_the_groups_in_any_order_of_asking(install, caplog, first):
    one, both = "equino.selectors", "equino.selectors equino.cell_solvers equino"
    other = SELECTOR.replace("first", "second")
    found = install(one=(one, SELECTOR + SOLVER), both=(both, other + SOLVER))
    found.offers(first)
    assert {offer.name for offer in Selector.installed()} == {"first", "second"}
    assert found.origin["cell_solvers", "spectral"] == "both"
    assert "List it in the entry-point group equino.cell_solvers." in caplog.text


def test_a_plugin_may_use_another_plugins_offer_while_it_loads(install):
    user = 'Selector.named("first", "key")' + SELECTOR.replace("first", "second")
    install(user=("equino", user), used=("equino.selectors", SELECTOR))
    assert {offer.name for offer in Selector.installed()} == {"first", "second"}


def test_a_plugin_whose_import_was_interrupted_is_loaded_again(install, tmp_path):
    install(slow=("equino", "raise KeyboardInterrupt"))
    with pytest.raises(KeyboardInterrupt):
        Selector.installed()
    (tmp_path / "slow.py").write_text(HEADER + SELECTOR)
    assert Selector.named("first", "key").name == "first"


def test_threads_wait_for_a_plugin_that_is_loading(install):
    install(slow=("equino", "import time; time.sleep(0.05)" + SELECTOR))
    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(lambda _: Selector.installed(), range(4)))


def test_a_recipe_takes_its_arguments_in_the_documented_order():
    names = (
        "name parameters write_basis fit basis_size check basis_keys adaptive advice whole_modes "
        "mixed history with_history families"
    )
    recipe = Recipe(*names.split())
    assert all(getattr(recipe, name) == name for name in names.split())
    assert Recipe(*range(5)).check("settings") is None


def test_a_missing_offer_names_its_package_or_the_nearest_name(install):
    found = install(sound=("equino", SELECTOR))
    assert is_known("exporters", "umat")
    assert not is_known("exporters", "umbat")
    with pytest.raises(InputError, match=r"--to is 'umat', .* Install the package equino-export"):
        found.find("exporters", "umat", "--to")
    with pytest.raises(InputError, match="Did you mean 'first'"):
        Selector.named("frist", "key")


def test_a_study_may_name_a_plugins_cell_solver(install):
    install(solver=("equino.cell_solvers", SOLVER))
    assert parse_study({"solver": {"linear": "fft"}}).solver.linear == "fft"
    assert "solver" not in sys.modules
    assert parse_study({"solver": {"linear": "spectral"}}).solver.linear == "spectral"
    choices = "'auto', 'direct', 'multigrid', 'fft' or 'spectral'"
    with pytest.raises(InputError, match=f"solver.linear is 'ftt'; it must be {choices}"):
        parse_study({"solver": {"linear": "ftt"}})


def test_without_recipes_and_selectors_their_keys_go_unchecked(install):
    install()
    study = parse_study({"model": {"recipe": "paper", "layers": [8], "selector": "deim"}})
    assert study.formulation == "auto"
    with pytest.raises(InputError, match="Install the package equino-core"):
        study.model.find_recipe()


@pytest.mark.parametrize("base", ["click.Command", "Command"])
def test_a_plugins_command_shows_its_log_and_progress_once(install, base):
    install(greeter=("equino.commands", COMMAND.format(base)))
    run = CliRunner().invoke
    assert run(program("program"), "own").exit_code == 0
    assert "greeter" not in sys.modules
    assert "Say hello." in run(program("program"), "--help").stdout
    assert run(program("program"), "greet").stderr == "hello\nWarning: take care\nGreeting ...\n"
    assert not logging.getLogger("greeter").handlers
    assert "No such command" in run(program("other"), "greet").stderr


def test_a_missing_command_names_its_package(install):
    install()
    result = CliRunner().invoke(program("homogenize"), "fit")
    assert result.exit_code == 2
    assert "Install the package equino-fit" in result.stderr


def test_rival_commands_leave_the_help_alone(install):
    source = COMMAND.format("click.Command")
    install(one=("equino.commands", source), other=("equino.commands", source))
    assert CliRunner().invoke(program("program"), "--help").exit_code == 0
    assert "Uninstall one" in CliRunner().invoke(program("program"), "greet").stderr


def test_a_misspelt_group_is_named(install, caplog):
    install(typo=("equino.cell-solvers", SOLVER))
    assert "Did you mean 'equino.cell_solvers'?" in caplog.text


def test_a_program_has_the_version_of_the_package_that_installed_it(install):
    install(any_name=("console_scripts", ""))
    assert CliRunner().invoke(program("plugin"), "--version").stdout == "plugin, version 2.5\n"
