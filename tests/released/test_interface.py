"""Programs written against a release keep working. The JSON files here are never rewritten."""

import json
from pathlib import Path

import pytest

import stiefeldl
from tests.released.interface import describe, flags, json_keys, parameters, resolve

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}

# Defaults that have changed since, each of which only lets an old call get further.
RAISED = {"stiefeldl:minimize": {"keyword_only max_iter=1000": "keyword_only max_iter=10000"}}


def released(section):
    return [
        pytest.param(key, value, id=f"{commit}-{key}")
        for commit, record in RELEASES.items()
        for key, value in record[section].items()
    ]


def breaks(old, new):
    """Return the parameters that make an old call fail, or mean something else."""

    def kept(before, now):  # a required parameter may become optional
        return now == before or ("=" not in before and now.startswith(before + "="))

    broken = [
        before
        for position, before in enumerate(old)
        if not any(
            kept(before, now)
            for now in (new[position : position + 1] if before.startswith("positional") else new)
        )
    ]
    return broken + [now for now in new if not ("=" in now or now in old or now.startswith("var_"))]


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (lambda a, b=1, c=0, *, e=0, d=2: None, False),
        (lambda a=0, b=1, *, d=2: None, False),
        (lambda a, c=0, b=1, *, d=2: None, True),
        (lambda a, b=3, *, d=2: None, True),
        (lambda a, *, b=1, d=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, d=2, e: None, True),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, is_broken):
    assert bool(breaks(parameters(lambda a, b=1, *, d=2: None), parameters(new))) == is_broken


@pytest.mark.parametrize(("path", "old"), released("names"))
def test_names_keep_their_arguments(path, old):
    new = describe(resolve(path))
    before = [RAISED.get(path, {}).get(parameter, parameter) for parameter in old["parameters"]]
    assert not breaks(before, new["parameters"])
    for name, signature in old.get("members", {}).items():
        assert not breaks(signature, new["members"][name]), name


def test_classes_stay_where_pickles_look_for_them():
    for home in (home for record in RELEASES.values() for home in record["homes"]):
        assert resolve(home) is getattr(stiefeldl, home.split(":")[1])


@pytest.mark.parametrize(("name", "old"), released("flags"))
def test_commands_keep_their_flags(name, old):
    assert old.items() <= flags(name).items()


@pytest.mark.parametrize(("run", "old"), released("json"))
def test_commands_keep_their_json_keys(run, old, tmp_path):
    assert set(old) <= set(json_keys(run, tmp_path))
